// Where the run's data comes from: the page itself, or else the server that sent the page.

import { byId } from "dom.js";

const PAUSE = 400; // milliseconds between an answer and the next question
const packed = byId("contents").textContent;

export const pause = () => new Promise((done) => setTimeout(done, PAUSE));

function unpack(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

/** The server's next answer that holds a run. Until then, `complain` hears why there is none. */
export async function ask(query, complain) {
  for (;; await pause()) {
    try {
      const news = await (await fetch(`news?${new URLSearchParams(query)}`)).json();
      if (!news.waiting) return news;
      complain(news.waiting);
    } catch {
      complain("No answer from crowdcache watch. Is it still running?");
    }
  }
}

export const served = !packed;

export const firstContents = () =>
  served ? ask({}, (why) => (byId("loading").textContent = why)) : unpack(packed);
