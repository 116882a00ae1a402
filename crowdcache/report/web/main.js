import { showKey } from "colours.js";
import { showCurves } from "curves.js";
import { showDevice } from "device.js";
import { byId } from "dom.js";
import { showMap } from "map.js";
import { showOverview } from "overview.js";
import { showPlayer } from "player.js";
import { showPrivacy } from "privacy.js";

document.querySelector("main").hidden = false;
showOverview();
showKey();
showMap();
showPlayer();
showCurves();
showDevice();
showPrivacy();
byId("loading").remove();
