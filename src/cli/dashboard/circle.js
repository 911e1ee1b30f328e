// @ts-check
// Draws the ring. Places on it are in turns, clockwise from the top.

/** @typedef {[start: number, end: number, owner: number | null, moving: boolean]} Arc */

/** The shortest arc that has room for a number. */
const NUMBERED = 0.014;

/** @param {string} id */
export function part(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {number} member */
export function shade(member) {
  return `shade-${member % 6}`;
}

/** @param {number} turns @param {number} radius */
function point(turns, radius) {
  const angle = 2 * Math.PI * turns;
  return [radius * Math.sin(angle), -radius * Math.cos(angle)].map((n) => n.toFixed(3));
}

/** The outline of arcs between two radii. @param {Arc[]} arcs @param {number} inner @param {number} outer */
function outline(arcs, inner, outer) {
  return arcs.map(([start, end]) => {
    // In halves, since one SVG arc cannot be a whole circle.
    const middle = (start + end) / 2;
    /** @param {number} radius @param {number} sweep @param {number} to */
    const side = (radius, sweep, to) =>
      [middle, to].map((at) => `A${radius} ${radius} 0 0 ${sweep} ${point(at, radius)}`).join("");
    return `M${point(start, outer)}${side(outer, 1, end)}L${point(end, inner)}${side(inner, 0, start)}Z`;
  }).join("");
}

/** @param {string} tag @param {Record<string, string>} attributes */
function shape(tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

/** @param {Arc[]} arcs @param {string[]} names */
export function draw(arcs, names) {
  const paths = [...Map.groupBy(arcs, (arc) => arc[2])].map(([owner, own]) =>
    shape("path", {
      d: outline(own, 72, 100),
      ...(owner === null ? { class: "unowned" } : { class: shade(owner), "data-name": names[owner] }),
    })
  );
  part("arcs").replaceChildren(...paths);
  part("arcs").classList.toggle("few", arcs.length <= 150);
  part("moving").setAttribute("d", outline(arcs.filter((arc) => arc[3]), 66, 70));
  part("numbers").replaceChildren(...arcs.flatMap(([start, end, owner]) => {
    if (owner === null || end - start < NUMBERED) return [];
    const [x, y] = point((start + end) / 2, 112);
    const number = shape("text", { x, y });
    number.textContent = `${owner + 1}`;
    return [number];
  }));
}

/** Marks what has another owner than before, for a while. @param {Arc[][]} both @param {string[][]} names */
export function markMoves([before, after], names) {
  /** @type {Arc[]} */
  const moved = [];
  for (let i = 0, j = 0; i < before.length && j < after.length;) {
    const [a, b] = [before[i], after[j]];
    const end = Math.min(a[1], b[1]);
    if (names[0][a[2] ?? -1] !== names[1][b[2] ?? -1]) moved.push([Math.max(a[0], b[0]), end, null, false]);
    if (a[1] === end) i++;
    if (b[1] === end) j++;
  }
  if (moved.length === 0) return;
  part("moved").setAttribute("d", outline(moved, 102, 106));
  part("moved").animate({ opacity: [1, 1, 1, 0] }, { duration: 20000, fill: "forwards" });
}

/** @param {number | null} turns */
export function pointAt(turns) {
  part("pointer").setAttribute("d", turns === null ? "" : `M${point(turns, 60)}L${point(turns, 107)}`);
}
