// Flame graphs, with callers above what they call. They zoom on a click, and share one search.

import { formatTime } from "./data.js";

/** @typedef {[string, string, number, number, number | null]} Flame Name, short name, depth, time, and time before. */
/** @typedef {{ flame: Flame, start: number, caller: Frame | null }} Frame */

const ROW_HEIGHT = 19;
const LETTER_WIDTH = 7;

/** Each flame is followed by all that it calls. @param {Flame[]} flames */
function layOut(flames) {
  /** @type {Frame[]} */
  const open = [];
  const next = [0];
  return flames.map((flame) => {
    const [, , depth, time] = flame;
    open[depth] = { flame, start: next[depth], caller: open[depth - 1] ?? null };
    next[depth + 1] = next[depth];
    next[depth] += time;
    return open[depth];
  });
}

/** A name always gets the same hue. In a comparison, red has grown and blue has shrunk. @param {Flame} flame */
function colourOf([name, , depth, time, before]) {
  if (before !== null) {
    const change = (time - before) / Math.max(time, before, 1);
    return `hsl(${change > 0 ? 8 : 210} 80% ${94 - 28 * Math.abs(change)}%)`;
  }
  if (depth === 0 || name.startsWith("[")) return "hsl(0 0% 82%)";
  const hash = [...name].reduce((sum, letter) => (sum * 31 + letter.charCodeAt(0)) % 997, 7);
  return `hsl(${18 + (hash % 36)} 85% ${70 + (hash % 11)}%)`;
}

/** Outer namespaces go before the end of a name does. @param {string} name @param {number} pixels @returns {string} */
function fitted(name, pixels) {
  const inner = name.replace(/^\w+::(?=\w+::)/, "");
  return inner !== name && name.length * LETTER_WIDTH > pixels ? fitted(inner, pixels) : name;
}

class FlameGraph {
  /** @param {HTMLElement} box @param {Flame[]} flames */
  constructor(box, flames) {
    this.box = box;
    this.frames = layOut(flames);
    this.focus = this.frames[0];
    this.sought = "";
    this.pixels = 0;
  }

  /** @param {Frame} frame */
  matches(frame) {
    return this.sought !== "" && frame.caller !== null && frame.flame[0].toLowerCase().includes(this.sought);
  }

  /** @param {number} time */
  describe(time) {
    return `${formatTime(time)}, ${((100 * time) / this.frames[0].flame[3]).toFixed(1)}%`;
  }

  /** @param {Frame} frame @param {number} left @param {number} width */
  button(frame, left, width) {
    const [name, short, depth, time, before] = frame.flame;
    const button = document.createElement("button");
    button.textContent = width > 0.02 ? fitted(short, width * this.pixels) : "";
    button.title = `${name}\n${this.describe(time)}${before === null ? "" : `; against ${formatTime(before)}`}`;
    button.classList.toggle("found", this.matches(frame));
    button.style.cssText = `left:${100 * left}%;width:${100 * width}%;top:${ROW_HEIGHT * depth}px;--hue:${colourOf(frame.flame)}`;
    button.addEventListener("click", () => {
      this.focus = frame;
      this.draw();
    });
    return button;
  }

  draw() {
    const [start, length] = [this.focus.start, this.focus.flame[3]];
    this.pixels = this.box.clientWidth;
    const buttons = [];
    let deepest = 0;
    for (const frame of this.frames) {
      const left = Math.max(0, (frame.start - start) / length);
      const width = Math.min(1, (frame.start + frame.flame[3] - start) / length) - left;
      if (!(width > 0.001)) continue;
      buttons.push(this.button(frame, left, width));
      deepest = Math.max(deepest, frame.flame[2]);
    }
    this.box.replaceChildren(...buttons);
    this.box.style.height = `${ROW_HEIGHT * (deepest + 1)}px`;

    /** @param {Frame | null} frame @returns {boolean} */
    const isWithinMatch = (frame) => frame !== null && (this.matches(frame) || isWithinMatch(frame.caller));
    const found = this.frames.filter((frame) => this.matches(frame) && !isWithinMatch(frame.caller));
    const time = found.reduce((sum, frame) => sum + frame.flame[3], 0);
    const status = /** @type {HTMLElement} */ (this.box.previousElementSibling?.lastElementChild);
    status.textContent = this.sought ? `Found: ${this.describe(time)}.` : "";
  }
}

/** @type {Flame[][]} */
const data = JSON.parse(document.getElementById("flames")?.textContent ?? "");
const boxes = /** @type {NodeListOf<HTMLElement>} */ (document.querySelectorAll(".flame"));
const graphs = data.map((flames, index) => new FlameGraph(boxes[index], flames));
const field = /** @type {HTMLInputElement} */ (document.getElementById("flame-search"));
const drawAll = () => {
  for (const graph of graphs) {
    graph.sought = field.value.trim().toLowerCase();
    graph.draw();
  }
};
field.addEventListener("input", drawAll);
drawAll();
