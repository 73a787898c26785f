// The states of the rows over time, from every call or from a summary.

import { formatTime, search } from "./data.js";

/**
 * @typedef {object} Rows
 * @property {(row: number, start: number, end: number, visit: Visit) => void} forEach
 * @property {(row: number, time: number) => string[]} describe
 */

/** @typedef {(start: number, end: number, state: number, share: number) => void} Visit */

/**
 * The functions with most samples in a stretch of a row.
 * @param {import("./data.js").Timeline} timeline @param {number} row @param {number} start @param {number} end
 */
function whatRan({ ran }, row, start, end) {
  const samples = ran.rows[row];
  const [first, last] = [start, end].map((time) =>
    search(samples.length / 2, (at) => samples[2 * at] < time),
  );
  /** @type {Map<number, number>} */
  const counts = new Map();
  for (let at = first; at < last; at++)
    counts.set(samples[2 * at + 1], 1 + (counts.get(samples[2 * at + 1]) ?? 0));
  const leading = [...counts].sort((a, b) => b[1] - a[1]).slice(0, 4);
  return leading.map(([name, count]) => `${count} of ${last - first} samples: ${ran.functions[name]}`);
}

/** @param {import("./data.js").Timeline} timeline @param {number[][]} segments @returns {Rows} */
function exactRows(timeline, segments) {
  const limits = segments.map((row) => {
    const times = new Float64Array((row.length + 2) / 3);
    times[0] = row[0];
    for (let index = 1; index < times.length; index++) times[index] = times[index - 1] + row[3 * index - 2];
    return times;
  });
  /** @param {number} row @param {number} time */
  const segmentAt = (row, time) => search(limits[row].length - 1, (index) => limits[row][index + 1] <= time);
  return {
    forEach(row, start, end, visit) {
      const times = limits[row];
      for (let index = segmentAt(row, start); index + 1 < times.length && times[index] < end; index++) {
        visit(times[index], times[index + 1], segments[row][3 * index + 2] % 16, 1);
      }
    },
    describe(row, time) {
      const index = segmentAt(row, time);
      if (index + 1 >= limits[row].length || time < limits[row][0]) return ["not running"];
      const [length, code, late] = segments[row].slice(3 * index + 1, 3 * index + 4);
      const lines = [
        `${timeline.states[code % 16]}, ${formatTime(length)}`,
        timeline.labels[Math.floor(code / 16)],
      ];
      if (code % 16 === 0) lines.push(...whatRan(timeline, row, limits[row][index], limits[row][index + 1]));
      return late < 0 ? lines : [...lines, `waits for ${timeline.rows[late]}`];
    },
  };
}

/** @param {import("./data.js").Timeline} timeline @param {{ bins: number, cells: string }} summary @returns {Rows} */
function summarisedRows(timeline, { bins, cells: encoded }) {
  const cells = atob(encoded);
  const width = timeline.length / bins;
  /** @type {Rows["forEach"]} */
  const forEach = (row, start, end, visit) => {
    for (let bin = Math.max(0, Math.floor(start / width)); bin < bins && bin * width <= end; bin++) {
      const cell = 4 * (row * bins + bin);
      for (let part = 0; part < 3; part++) {
        const share = cells.charCodeAt(cell + part) / 255;
        if (share > 0)
          visit(bin * width, (bin + 1) * width, part < 2 ? part : cells.charCodeAt(cell + 3), share);
      }
    }
  };
  return {
    forEach,
    describe(row, time) {
      const lines = [`in these ${formatTime(width)}:`];
      forEach(row, time, time, (_start, _end, state, share) => {
        lines.push(
          `${Math.round(100 * share)}% ${state < 2 ? "" : "waiting, mostly "}${timeline.states[state].replace("waiting ", "")}`,
        );
      });
      const reach = Math.max(width, timeline.length / 200);
      const near = whatRan(timeline, row, time - reach, time + reach);
      return near.length ? [...lines, `within ${formatTime(reach)} of here:`, ...near] : lines;
    },
  };
}

/** @param {import("./data.js").Timeline} timeline */
export function rowsOf(timeline) {
  return timeline.summary
    ? summarisedRows(timeline, timeline.summary)
    : exactRows(timeline, timeline.segments ?? []);
}
