// The alarm list: what is wrong, what to do, and who has seen it.

import { mayCommand } from "./api.js";
import { alarmPath, askShelve, sendAtOnce } from "./commands.js";
import { byId, number, repeat, say } from "./dom.js";

export const standing = (page) => page.alarms.filter((alarm) => alarm.is_active && !alarm.is_shelved);

// The short list has what is wrong now, and what the plan foresees.
export function showStandingAlarms(page) {
  const foreseen = (page.plan?.shortfalls ?? []).map(({ what, kwh, cause }) => ({
    priority: "foreseen", title: what, cause: `${number(kwh, kwh < 10 ? 1 : 0)} kWh in the plan: ${cause}`,
  }));
  repeat(byId("alarms"), "alarm", [...standing(page), ...foreseen], showAlarm);
}

export function showAlarms(page) {
  say(byId("no-alarms"), !page.alarms.length && "There are none.");
  repeat(byId("all-alarms"), "alarm", page.alarms, showAlarm);
}

function showAlarm(item, alarm) {
  const part = (selector) => item.querySelector(selector);
  const [acknowledge, shelve] = [part(".acknowledge"), part(".shelve")];
  item.dataset.alarm = alarm.name ?? "";
  item.className = alarm.name && (!alarm.is_active || alarm.is_shelved) ? "dormant" : alarm.priority;
  say(part(".priority"), alarm.priority);
  say(part("strong"), alarm.title);
  say(part(".state"), alarm.state);
  say(part(".cause"), alarm.cause);
  say(part(".action"), alarm.action && `What to do: ${alarm.action}`);
  part(".buttons").hidden = !(alarm.name && mayCommand());
  if (alarm.is_acknowledged && document.activeElement === acknowledge) shelve.focus();
  acknowledge.hidden = Boolean(alarm.is_acknowledged || alarm.is_shelved);
  acknowledge.ariaLabel = `Acknowledge ${alarm.title}`;
  acknowledge.onclick = () => sendAtOnce(`Acknowledge “${alarm.title}”`, alarmPath(alarm), { action: "acknowledge" });
  say(shelve, alarm.is_shelved ? "Unshelve" : "Shelve");
  shelve.ariaLabel = `${shelve.textContent} ${alarm.title}`;
  shelve.onclick = () => alarm.is_shelved
    ? sendAtOnce(`Unshelve “${alarm.title}”`, alarmPath(alarm), { action: "unshelve" })
    : askShelve(alarm);
}
