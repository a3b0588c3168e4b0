// Loading scripts and data, all from the publication that the page itself came from.
"use strict";

const CHECK_EVERY_MS = 60_000;
// The files in data/ add themselves to this.
const siteData = {};
const loads = new Map();
// Once `latest` has moved on, this publication is only under its own name.
let ownFolder = "";

function runScript(path, query) {
  return new Promise((resolve, reject) => {
    const script = element("script", { src: `${path}?${query}` });
    const message = _("{file} could not be loaded. Keep this page in the folder that it was published in.", { file: path });
    script.onload = () => resolve(script.remove());
    script.onerror = () => reject(new Error(message), script.remove());
    document.head.append(script);
  });
}

/** A load that failed is tried again when it is next asked for. */
function once(key, load) {
  if (!loads.has(key)) {
    loads.set(key, load());
    loads.get(key).catch(() => loads.delete(key));
  }
  return loads.get(key);
}

const loadScript = (path) => once(path, () => runScript(path, site.publication));

async function isReplaced() {
  if (!ownFolder) await runScript("data/publication.js", Date.now());
  if (!ownFolder && siteData.publication !== site.publication) {
    ownFolder = `../${site.publication}/`;
    $("#newer").hidden = false;
    for (const link of $$("main a[download]")) link.href = ownFolder + link.getAttribute("href");
  }
  return Boolean(ownFolder);
}

const loadData = (name) =>
  once(name, async () => {
    const path = `data/${name}.js`;
    // The check comes second, since the publication can change at any moment before the file has arrived.
    const failure = ownFolder ? null : await runScript(path, site.publication).catch((error) => error);
    if (await isReplaced()) {
      await runScript(ownFolder + path, site.publication).catch(() => {
        throw new Error(_("This publication has been replaced, and its data is gone. Reload the page."));
      });
    } else if (failure) {
      throw failure;
    }
    if (!siteData[name]) throw new Error(_("{file} is damaged.", { file: path }));
    return siteData[name];
  });

// A check that fails, as when the network is down, leaves the page as true as it was.
const checkForNewer = () => document.hidden || isReplaced().catch(() => false);

setInterval(checkForNewer, CHECK_EVERY_MS);
document.addEventListener("visibilitychange", checkForNewer);
$("#newer button").addEventListener("click", () => location.reload());
