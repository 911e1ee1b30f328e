// @ts-check
// Keeps the page in step with the server's scenes. What comes from the cluster is only ever set as text.

import { draw, markMoves, part, pointAt, shade } from "./circle.js";

/**
 * @typedef {{name: string, state: string, share: number, weight: number, load: ?number, zone: ?string}} Member
 * @typedef {{condition: string, reason: string, message: string}} Note
 * @typedef {{ring: string, namespace: string, state: string, ready: boolean, notes: Note[], members: Member[],
 *   generation?: number, strategy: string, mode: string, shards: ?number, imbalance: number, unowned: number}} Picture
 * @typedef {{rings: string[], error: ?string, picture: ?Picture, arcs: import("./circle.js").Arc[],
 *   recent: {time: string, message: string}[]}} Scene
 */

const [key, filter, rings] = ["key", "filter", "rings"].map((
  id,
) => /** @type {HTMLInputElement} */ (part(id)));
/** @type {Scene} */
let scene = { rings: [], error: null, picture: null, arcs: [], recent: [] };
/** The member under the pointer, and the owner of the key. @type {(string | undefined)[]} */
const chosen = [undefined, undefined];

/** @param {string} tag @param {string} className @param {(Node | string)[]} children */
function make(tag, className, ...children) {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...children);
  return element;
}

/** @param {number} share */
const percent = (share) => `${(100 * share).toFixed(share > 0 && share < 0.01 ? 2 : 1)}%`;

/** @param {Scene} of */
const names = (of) => of.picture?.members.map((member) => member.name) ?? [];

/** @param {?string} error */
function showHead(error) {
  const { picture } = scene;
  const notes = [...(picture?.notes ?? [])];
  if (error) notes.unshift({ condition: "Degraded", reason: "Out of date", message: error });
  part("notes").replaceChildren(
    ...notes.map((note) => make("li", note.condition, make("b", "", note.reason), ` ${note.message}`)),
  );
  document.title = part("title").textContent = picture
    ? `${picture.namespace}/${picture.ring}`
    : "No ShardRing in this namespace";
  part("state").textContent = picture ? `${picture.ready ? "✓ Ready" : "✗ Not ready"}, ${picture.state}` : "";
  part("state").classList.toggle("bad", !picture?.ready);
  part("facts").textContent = picture?.generation === undefined ? "" : [
    picture.strategy,
    ...(picture.shards ? [`${picture.shards} shards`] : []),
    `${picture.mode} handoff`,
    `generation ${picture.generation}`,
  ].join(" · ");
}

function showMembers() {
  const members = scene.picture?.members ?? [];
  const largest = Math.max(Number.MIN_VALUE, ...members.map((member) => member.share));
  const rows = members.map(({ name, state, share, weight, load, zone }, index) => {
    const bar = make("div", `bar ${shade(index)}`);
    bar.style.width = `${100 * share / largest}%`;
    const cells = [
      `${index + 1}`,
      name,
      state,
      bar,
      percent(share),
      `${weight}`,
      load?.toFixed(1) ?? "–",
      zone ?? "–",
    ];
    const row = make("tr", state === "Serving" ? "" : "odd", ...cells.map((cell) => make("td", "", cell)));
    row.dataset.name = name;
    row.tabIndex = 0;
    row.hidden = ![name, state, zone].join(" ").toLowerCase().includes(filter.value.toLowerCase());
    return row;
  });
  const focused = /** @type {?HTMLElement} */ (document.activeElement)?.dataset.name;
  // What needs a look comes first, however many there are.
  part("members").replaceChildren(...rows.sort((a, b) => b.className.length - a.className.length));
  rows.find((row) => row.dataset.name === focused)?.focus({ preventScroll: true });
  showChosen();
}

function showChosen() {
  const { picture } = scene;
  const member = picture?.members.find(({ name }) => name === (chosen[0] ?? chosen[1]));
  for (const element of document.querySelectorAll("[data-name]")) {
    element.classList.toggle("chosen", element.getAttribute("data-name") === member?.name);
  }
  const count = names(scene).length;
  const whole = picture?.generation === undefined
    ? ""
    : `imbalance ${percent(picture.imbalance)}, unowned ${percent(picture.unowned)}`;
  part("big").textContent = member ? percent(member.share) : `${count} ${count === 1 ? "pod" : "pods"}`;
  part("small").textContent = member?.name.replace(/.+(.{32})$/, "…$1") ?? whole;
}

async function lookUp() {
  const asked = key.value;
  const query = new URLSearchParams({ ring: scene.picture?.ring ?? "", key: asked });
  const route = asked && await fetch(`lookup?${query}`).then((answer) => answer.json()).catch(() => null);
  if (asked !== key.value) return;
  const words = route && [
    route.owner ? `${route.owner} (${route.address}), epoch ${route.epoch}` : "no owner at the moment",
    ...(route.shard === null ? [] : [`shard ${route.shard}`]),
    ...(route.standbys.length ? [`standbys ${route.standbys.join(", ")}`] : []),
  ];
  part("route").textContent = asked &&
    `${asked} → ${words ? words.join(", ") : "there is no table to look in"}`;
  pointAt(route ? parseInt(route.position, 16) / 2 ** 64 : null);
  chosen[1] = route?.owner ?? undefined;
  showChosen();
}

/** @param {Scene} next */
function show(next) {
  const before = scene;
  scene = next;
  showHead(scene.error);
  if (`${before.rings}` !== `${scene.rings}`) {
    rings.replaceChildren(
      ...scene.rings.map((name) => new Option(name, name, false, name === scene.picture?.ring)),
    );
    rings.hidden = scene.rings.length < 2;
  }
  draw(scene.arcs, names(scene));
  markMoves([before.arcs, scene.arcs], [before, scene].map(names));
  showMembers();
  part("recent").replaceChildren(
    ...scene.recent.map(({ time, message }) =>
      make("li", "", make("time", "", new Date(time).toLocaleTimeString()), message)
    ),
  );
  lookUp();
}

for (const kind of ["pointerover", "focusin"]) {
  document.addEventListener(kind, ({ target }) => {
    chosen[0] = /** @type {Element} */ (target).closest("[data-name]")?.getAttribute("data-name") ??
      undefined;
    showChosen();
  });
}
key.addEventListener("input", lookUp);
filter.addEventListener("input", showMembers);
rings.addEventListener("change", () => location.search = `${new URLSearchParams({ ring: rings.value })}`);

const events = new EventSource(`events${location.search}`);
events.onmessage = (/** @type {MessageEvent<string>} */ event) => show(JSON.parse(event.data));
events.onerror = () => showHead("shardring dashboard does not answer: check that it still runs");
