// Asks for the present every two seconds, and shows the view that the address names, or that its data is old.

import { showAlarms, standing } from "./alarms.js";
import { LoginNeeded, get, mayCommand, post, session } from "./api.js";
import { askMode } from "./commands.js";
import { byId, duration, link, say, sentence } from "./dom.js";
import { showNow } from "./now.js";
import { loadEvents, loadHistory, loadStatement } from "./record.js";
import { loadSchedule, showBookings } from "./schedule.js";

const REFRESH = 2000;
const OLD_AFTER = 8000;
const MODES = { auto: "Auto", shadow: "Shadow", safe: "Safe" };
// `show` draws from the present. `load` asks for more, and again after `every` milliseconds.
const VIEWS = {
  now: { show: showNow },
  alarms: { show: showAlarms },
  schedule: { show: showBookings, load: loadSchedule, every: 4000 },
  history: { load: loadHistory, every: 60000 },
  events: { load: loadEvents, every: 4000 },
  statement: { load: loadStatement, every: Infinity },
};

let page = null;
let heardAt = Date.now();
let loaded = null; // the address that was last asked for, and when
let asked = 0;
let needsLogin = false;

async function refresh() {
  const own = ++asked;
  try {
    const [who, present] = await Promise.allSettled([get("api/session", {}, OLD_AFTER), get("api/page", {}, OLD_AFTER)]);
    if (own !== asked) return;
    Object.assign(session, who.value);
    if (present.reason && !(present.reason instanceof LoginNeeded)) throw present.reason;
    [page, needsLogin, heardAt] = [present.value ?? null, !present.value, Date.now()];
    show();
  } catch (error) {
    console.warn(error); // markAge tells the operator
  }
  markAge();
}

function markAge() {
  const silence = Date.now() - heardAt;
  const cause = silence > OLD_AFTER ? `Stoker has not answered for ${duration(silence / 1000)}.`
    : page && !page.is_live ? "Stoker's control loop is not running." : "";
  say(byId("old"), cause && (page ? `Old data. ${cause} This is the plant as it was on ${page.clock}.` : cause));
  document.body.classList.toggle("old", Boolean(cause));
}

function show() {
  const [wanted, query] = location.hash.slice(1).split("?");
  const name = needsLogin ? "login" : Object.hasOwn(VIEWS, wanted) ? wanted : "now";
  const wasHidden = byId(`${name}-view`).hidden;
  for (const view of document.querySelectorAll(".view")) view.hidden = view.id !== `${name}-view`;
  for (const tab of byId("tabs").children) link(tab, tab.hash, tab.hash === `#${name}`);
  if (wasHidden) (say(byId("trouble"), ""), loaded = null);
  showHead();
  if (needsLogin) return wasHidden && (byId("dialog").close(), byId("login-view").elements.user.focus());
  const view = VIEWS[name];
  view.show?.(page);
  if (view.load && !(loaded?.hash === location.hash && Date.now() - loaded.at < view.every)) {
    load(view, Object.fromEntries(new URLSearchParams(query)));
  }
}

async function load(view, query) {
  const own = (loaded = { hash: location.hash, at: Date.now() });
  try {
    const draw = await view.load(query, page);
    if (loaded?.hash === own.hash) (draw(), say(byId("trouble"), ""));
  } catch (error) {
    if (loaded !== own || error instanceof LoginNeeded) return;
    say(byId("trouble"), `This view could not be loaded: ${sentence(error.message, false)}`);
    loaded = null;
  }
}

function showHead() {
  const mode = byId("mode");
  const count = page ? standing(page).length : 0;
  const unseen = page?.alarms.filter((alarm) => !alarm.is_acknowledged && !alarm.is_shelved).length;
  document.title = page ? `${count ? `(${count}) ` : ""}${page.site} · Stoker` : "Stoker";
  say(byId("site"), page?.site ?? "Stoker");
  say(byId("clock"), page?.clock);
  say(byId("alarm-count"), unseen && `${unseen} new`);
  say(byId("log-out"), session.user && `Log out ${session.user}`);
  say(mode, page && `Mode: ${MODES[page.mode]}`);
  byId("tabs").hidden = !page;
  mode.dataset.mode = page?.mode;
  mode.disabled = !mayCommand() || page?.mode_is_fixed;
  mode.title = page?.mode_is_fixed ? "The plant file sets shadow mode" : "";
}

async function logIn(event) {
  event.preventDefault();
  const { user, password } = event.target.elements;
  const reply = await post("api/login", { name: user.value, password: password.value });
  password.value = "";
  say(byId("login-refusal"), reply.status !== 200 && sentence(reply.reason ?? "Stoker did not answer"));
  if (reply.status !== 200) return password.focus();
  await refresh();
  byId("tabs").querySelector("[aria-current]")?.focus();
}

async function keepFresh() {
  if (!document.hidden) await refresh();
  setTimeout(keepFresh, REFRESH);
}

byId("mode").addEventListener("click", () => askMode(page));
byId("log-out").addEventListener("click", () => post("api/logout", {}).then(refresh));
byId("login-view").addEventListener("submit", logIn);
byId("login-view").addEventListener("input", () => say(byId("login-refusal"), ""));
addEventListener("answered", () => ((loaded = null), refresh()));
addEventListener("hashchange", () => page && show());
document.addEventListener("visibilitychange", () => document.hidden || (markAge(), refresh()));
setInterval(markAge, 1000);
keepFresh();
