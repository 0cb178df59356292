// Replaces the page's content every few seconds, and keeps the keyboard's focus where it was.

const INTERVAL_MS = 5000;
const PATIENCE_MS = 10000;

const main = /** @type {HTMLElement} */ (document.querySelector("main"));
const pause = /** @type {HTMLButtonElement} */ (document.getElementById("pause"));
const stale = /** @type {HTMLElement} */ (document.getElementById("stale"));

let isPaused = false;
let lastRefresh = new Date();

/**
 * The visible links of the content that lead to `target`.
 * @param {string | null} target
 * @returns {HTMLAnchorElement[]}
 */
function linksTo(target) {
  const links = [...main.querySelectorAll("a")];
  return links.filter((link) => link.getAttribute("href") === target && link.checkVisibility());
}

/**
 * Shows the content of `page`. A link that had the focus is found again by its target.
 * @param {Document} page
 * @returns {void}
 */
function show(page) {
  const focused = document.activeElement;
  const target = main.contains(focused) ? (focused?.getAttribute("href") ?? null) : null;
  const position = linksTo(target).findIndex((link) => link === focused);

  main.replaceChildren(...(page.querySelector("main")?.childNodes ?? []));
  document.title = page.title;

  const links = linksTo(target);
  (links[position] ?? links[0])?.focus({ preventScroll: true });
}

/**
 * Whether a refresh would take away text that the user has selected.
 * @returns {boolean}
 */
function isSelecting() {
  const selection = document.getSelection();
  return selection !== null && !selection.isCollapsed && main.contains(selection.anchorNode);
}

/** @returns {Promise<void>} */
async function refresh() {
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    if (!isPaused && !isSelecting()) {
      show(page);
      lastRefresh = new Date();
    }
    stale.textContent = "";
  } catch {
    const time = lastRefresh.toLocaleTimeString();
    stale.textContent = `The console does not answer. This page is from ${time}.`;
  }
}

/** @returns {Promise<void>} */
async function repeat() {
  if (!isPaused && !document.hidden) {
    await refresh();
  }
  setTimeout(repeat, INTERVAL_MS);
}

pause.hidden = false;
pause.addEventListener("click", () => {
  isPaused = !isPaused;
  pause.setAttribute("aria-pressed", String(isPaused));
});
setTimeout(repeat, INTERVAL_MS);
