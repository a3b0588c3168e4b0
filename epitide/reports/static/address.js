// The address holds the whole view, so that it can be shared, and so that Back returns to it.
"use strict";

// What a link to another page takes along.
const CARRIED = ["signal", "region"];

const address = () => new URLSearchParams(location.hash.slice(1));
const linkTo = (view, region) => `region.html#${new URLSearchParams({ signal: view.key, region })}`;

/** An empty value is left out. `replace` is for small steps, such as a typed letter, that Back should not retrace. */
function changeAddress(changes, { replace = false } = {}) {
  const changed = address();
  for (const [name, value] of Object.entries(changes)) {
    if (value == null || value === "") changed.delete(name);
    else changed.set(name, value);
  }
  if (String(changed) === String(address())) return;
  history[replace ? "replaceState" : "pushState"](null, "", `#${changed}`);
  dispatchEvent(new HashChangeEvent("hashchange"));
}

/** Whatever is marked `data-loaded` may still show another view, so it is hidden until a load succeeds. */
function showFailure(error) {
  Object.assign($("#failure"), { hidden: false, textContent: error.message });
  document.body.classList.add("failed");
}

const followers = [];
let newestAddress = 0;
let underWay = 0;

/** Screen readers then wait for the whole view, and do not read out each part as it arrives. */
function whileBusy(showing) {
  const count = (step) => $("main").setAttribute("aria-busy", (underWay += step) > 0);
  count(1);
  return showing.finally(() => count(-1));
}

/** Call `show` with the signal in the address, now and whenever the address changes. */
function followAddress(show) {
  followers.push(show);
  whileBusy(show(chosenSignal()).catch(showFailure));
}

const signalControls = () => $$("#signal input, #signal option");
const chosenSignal = () => (signalControls().find(({ value }) => value === address().get("signal")) ?? signalControls()[0])?.value;

function showSignal() {
  const [asked, chosen] = [address().get("signal"), chosenSignal()];
  for (const control of signalControls()) control[control.type ? "checked" : "selected"] = control.value === chosen;
  for (const part of $$("[data-signal]")) part.hidden = part.dataset.signal !== chosen;
  const isUnknown = asked != null && chosen != null && asked !== chosen;
  const notice = _("There is no signal “{name}” here, so the first one is shown.", { name: asked });
  Object.assign($("#unknown"), { hidden: !isUnknown, textContent: isUnknown ? notice : "" });
  const carried = new URLSearchParams([...address()].filter(([name]) => CARRIED.includes(name)));
  for (const link of $$("nav a, a[data-carries]")) link.hash = carried;
}

addEventListener("hashchange", async () => {
  const turn = ++newestAddress;
  showSignal();
  const showing = Promise.all(followers.map((show) => show(chosenSignal())));
  $("#failure").hidden = true;
  document.body.classList.remove("failed");
  await whileBusy(showing.catch((error) => turn === newestAddress && showFailure(error)));
});

$("#signal")?.addEventListener("change", ({ target }) => changeAddress({ signal: target.value }));
showSignal();
