// The map of the overview.
"use strict";
