// Keeps a served page up with its run.

import { byId } from "dom.js";
import { absorb, change, frameAt, lastFrame, run, steps, view } from "run.js";
import { ask, pause } from "source.js";

export async function follow() {
  const notice = byId("notice");
  for (;; await pause()) {
    const { device } = view;
    if (run.final && (device === null || device in run.logs)) continue;
    const query = { since: run.revision, ...(device !== null && { device }) };
    const news = await ask(query, (why) => (notice.textContent = why));
    notice.textContent = "";
    if (news.series !== run.series) return location.reload();
    const [step, following] = [steps[view.index], view.index === lastFrame];
    const unchanged = news.revision === run.revision && (device === null || device in run.logs);
    if (unchanged) continue;
    absorb(news);
    change({ index: following ? lastFrame : frameAt(step), news: view.news + 1 });
  }
}
