// The console in headless Chromium, over a signed tree whose nodes are processes on 127.50.0.0/16.
//
// LISP_TREE names the command, CHROMIUM the browser if it is not on the PATH, and SCREENSHOTS a
// folder that gets a picture of each page.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { after, before, test } from "node:test";

import { chromium } from "playwright-core";

const REPOSITORY = path.resolve(import.meta.dirname, "../../..");
const LISP_TREE = process.env.LISP_TREE ?? path.join(REPOSITORY, "target/debug/lisp-tree");
const CONSOLE = "127.50.0.1:9340";
const MARKUP = "<img src=x onerror=alert(1)>\"'</text></svg>";
const WRONG_ROUTER = `
name = "visiting-router"
addresses = ["127.50.7.1"]
key = "not-the-visitors-key"
[[register]]
map_servers = ["127.50.4.2"]
prefixes = ["203.0.113.0/26"]
`;
const COMMANDS = {
  "lts-server": ["root", "rer-east", "rer-west", "ler"],
  "map-server": ["ms-east", "ms-west", "ms-tenants"],
  "map-resolver": ["iterative", "recursive"],
  etr: ["office", "university", "institute", "tenant", "visiting-router"],
};

const folder = fs.mkdtempSync(path.join(os.tmpdir(), "lisp-tree-console-"));
const processes = new Map();
let browser;

async function start(name, ...args) {
  const child = spawn(LISP_TREE, args, { cwd: folder, stdio: ["ignore", "pipe", "ignore"] });
  processes.set(name, child);
  const [output] = await Promise.race([once(child.stdout, "data"), once(child, "exit")]);
  assert.equal(String(output), "ready\n", name);
}

async function stop(name) {
  const child = processes.get(name);
  processes.delete(name);
  if (child.exitCode === null) {
    child.kill("SIGKILL");
    await once(child, "exit");
  }
}

function startConsole() {
  return start("console", "console", "tree", "--listen", CONSOLE);
}

/** Opens a page, and fails the test if it logs an error or loads anything from elsewhere. */
async function open(t, target, options = {}) {
  const context = await browser.newContext({ viewport: { width: 1200, height: 800 }, ...options });
  const page = await context.newPage();
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => faults.push(`a dialog: ${dialog.message()}`));
  page.on("console", (message) => /Content Security/.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => new URL(request.url()).host !== CONSOLE && faults.push(request.url()));
  t.after(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(`http://${CONSOLE}${target}`);
  return page;
}

async function screenshot(page, name) {
  if (process.env.SCREENSHOTS) {
    await page.screenshot({ path: path.join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
  }
}

function card(page, name) {
  return page.locator(`a.card[href="/?node=${name}"]:visible`);
}

function focusedLink(page) {
  return page.evaluate(() => document.activeElement.getAttribute("href"));
}

/** The texts of cards that reach past their box, or into the text beside them. */
function overflowingTexts(page) {
  return page.evaluate(() =>
    [...document.querySelectorAll("a.card")].flatMap((card) => {
      const box = card.querySelector("rect").getBoundingClientRect();
      const health = card.querySelector(".health").getBoundingClientRect();
      const limit = (text) => (text.matches(".name") ? health.left : box.right);
      const texts = [...card.querySelectorAll("text")];
      return texts.filter((text) => text.getBoundingClientRect().right > limit(text)).map((text) => text.textContent);
    }),
  );
}

before(async () => {
  const plan = fs.readFileSync(path.join(REPOSITORY, "zones/plan.toml"), "utf8");
  fs.writeFileSync(path.join(folder, "plan.toml"), plan.replaceAll("127.0.", "127.50."));
  execFileSync(LISP_TREE, ["zonegen", "plan.toml", "--out", "tree", "--sign"], { cwd: folder, stdio: "ignore" });
  // A plan refuses such a name, but a config that someone has edited can have it.
  const site = `[[site]]\nname = ${JSON.stringify(MARKUP)}\nprefixes = ["203.0.113.128/28"]\nkey = "another-example-key"\n`;
  const config = path.join(folder, "tree/ms-west/config.toml");
  fs.writeFileSync(config, fs.readFileSync(config, "utf8").replace("[[site]]", `${site}\n[[site]]`));
  fs.mkdirSync(path.join(folder, "tree/visiting-router"));
  fs.writeFileSync(path.join(folder, "tree/visiting-router/config.toml"), WRONG_ROUTER);

  for (const [command, names] of Object.entries(COMMANDS)) {
    for (const name of names) {
      await start(name, command, "--config", `tree/${name}/config.toml`);
    }
  }
  await startConsole();
  const executablePath = process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
  browser = await chromium.launch({ executablePath });
});

after(async () => {
  await browser?.close();
  for (const name of [...processes.keys()]) {
    await stop(name);
  }
  fs.rmSync(folder, { recursive: true });
});

test("the home page draws every node, and gains rates without a reload", async (t) => {
  const page = await open(t, "/");
  await card(page, "ms-east").getByText(/queries\/s · 2 registered/).last().waitFor();
  await page.getByRole("heading", { name: "Every node is healthy" }).waitFor();
  assert.equal(await page.locator("a.card:visible").count(), 9);
  assert.match(await card(page, "root").getAttribute("aria-label"), /healthy; root · 2\/2 replicas;.*signed/);
  assert.ok((await card(page, "ler").boundingBox()).x > (await card(page, "rer-east").boundingBox()).x + 200);
  assert.deepEqual(await overflowingTexts(page), []);
  await screenshot(page, "home");
});

test("the keyboard alone finds an EID, with both look-ups", async (t) => {
  const page = await open(t, "/");
  await page.keyboard.press("Tab");
  await page.keyboard.press("Tab");
  await page.keyboard.type("192.0.2.10");
  await page.keyboard.press("Enter");
  await page.waitForURL(/q=192.0.2.10/);
  assert.match(await page.locator("main").innerText(), /office[^]*127.50.6.1, 127.50.6.2/);
  for (const mode of ["iterative", "recursive"]) {
    assert.match(await page.locator(`#${mode}`).innerText(), /192.0.2.0\/25 at 127.50.6.1[^]*\d\sms[^]*✓ validated/);
  }
  const asked = await page.locator("#iterative td[data-heading=Asked]").allInnerTexts();
  assert.deepEqual([...new Set(asked)].slice(0, 4), ["root", "rer-east", "ler", "ms-east"]);
  await screenshot(page, "eid");
});

test("a refresh keeps the focus, and Pause stops it", async (t) => {
  const page = await open(t, "/");
  await card(page, "rer-east").focus();
  await page.keyboard.press("Tab");
  assert.equal(await focusedLink(page), "/?node=ler");
  const heading = await page.locator("h1").elementHandle();
  await heading.waitForElementState("hidden");
  assert.equal(await focusedLink(page), "/?node=ler");

  await page.clock.install();
  await page.reload();
  await page.getByRole("button", { name: "Pause" }).press("Space");
  const fetches = await page.evaluateHandle(() => {
    const calls = [];
    window.fetch = (target) => new Promise(() => calls.push(target));
    return calls;
  });
  await page.clock.runFor(20_000);
  assert.equal((await fetches.jsonValue()).length, 0);
  await page.getByRole("button", { name: "Pause", pressed: true }).press("Space");
  await page.clock.runFor(6_000);
  assert.equal((await fetches.jsonValue()).length, 1);
});

test("a router is found by its name, its address and its site, with the reason", async (t) => {
  for (const text of ["visiting-router", "127.50.7.1", "visitors"]) {
    const page = await open(t, `/?q=${text}`);
    assert.match(await page.locator(".verdict").last().innerText(), /is not registered: .*wrong key/);
    await screenshot(page, text);
  }
});

test("names stay text", async (t) => {
  for (const target of ["/?node=ms-west", `/?q=${encodeURIComponent(MARKUP)}`, `/?node=${encodeURIComponent(MARKUP)}`]) {
    const page = await open(t, target);
    assert.ok((await page.locator("main").innerText()).includes(MARKUP), target);
    assert.equal(await page.locator("img").count(), 0);
  }
});

test("a node that hangs comes first, with its cure, and the rest goes on", async (t) => {
  const page = await open(t, "/");
  processes.get("ms-tenants").kill("SIGSTOP");
  await page.getByRole("heading", { name: "1 problem" }).waitFor();
  const problem = page.locator(".problems li");
  assert.match(await problem.innerText(), /ms-tenants at 127.50.4.3: it has not answered[^]*Cure: Start the node/);
  assert.ok((await problem.boundingBox()).y < (await card(page, "root").boundingBox()).y);
  assert.match(await card(page, "ms-tenants").getAttribute("aria-label"), /unreachable/);
  assert.match(await card(page, "ms-east").getAttribute("aria-label"), /healthy/);
  assert.deepEqual(await overflowingTexts(page), []);
  await screenshot(page, "problem");

  const search = await open(t, "/?q=tenant");
  assert.match(await search.locator(".notice").innerText(), /ms-tenants should know, and cannot be asked/);
});

test("every page fits a narrow screen, in dark mode", async (t) => {
  const options = { viewport: { width: 360, height: 700 }, colorScheme: "dark" };
  for (const [name, target] of Object.entries({ home: "/", eid: "/?q=2001:db8:1::1", node: "/?node=ms-west" })) {
    const page = await open(t, target, options);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360, target);
    const background = await page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    assert.ok(background.match(/\d+/g).every((channel) => channel < 64), background);
    assert.equal(await page.locator("a.card:visible").count(), name === "home" ? 9 : 0);
    await screenshot(page, `narrow-${name}`);
  }
});

test("a page says when the console has gone, and goes on when it is back", async (t) => {
  const page = await open(t, "/?node=rer-east");
  await screenshot(page, "node");
  await stop("console");
  const alert = page.getByRole("alert").filter({ hasText: "The console does not answer" });
  await alert.waitFor();
  await startConsole();
  await alert.waitFor({ state: "detached" });
});
