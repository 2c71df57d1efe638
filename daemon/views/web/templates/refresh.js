// Fetches the page again and again, and swaps in the parts marked `data-fresh` that have changed.
const EVERY_MS = 1000 * Number(document.currentScript.dataset.everyS);
const PATIENCE_MS = 30000;
const lost = document.getElementById("lost");
let lastHeard = new Date();

async function refresh() {
  // Not location.href: fetch refuses an address that holds a password.
  const address = location.origin + location.pathname + location.search;
  const response = await fetch(address, { cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(response.statusText);
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  for (const part of document.querySelectorAll("[data-fresh]")) {
    const successor = fresh.getElementById(part.id);
    if (!successor) return location.reload(); // one station has become several
    if (!part.isEqualNode(successor)) part.replaceWith(successor);
  }
}

async function keepFresh() {
  if (!document.hidden) {
    try {
      await refresh();
      lastHeard = new Date();
      lost.hidden = true;
    } catch {
      lost.textContent = `This page has lost its server. What you see is from ${lastHeard.toLocaleString()}.`;
      lost.hidden = false;
    }
  }
  setTimeout(keepFresh, EVERY_MS);
}

setTimeout(keepFresh, EVERY_MS);
