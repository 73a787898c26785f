// What the command writes into the page. Times are nanoseconds from the start of the window.

/**
 * @typedef {object} Timeline
 * @property {number} length
 * @property {number} offset The start of the window, from the start of the trace.
 * @property {string[]} rows The name of each row.
 * @property {number[]} mains For each row, that of its rank's main thread.
 * @property {string[]} states The name of each state: work, service, and then each kind of wait.
 * @property {string[]} labels
 * @property {number[][] | null} segments For each row: its start, then (length, label × 16 + state, late row or -1).
 * @property {{ bins: number, cells: string } | null} summary In base 64, four bytes for each row and bin.
 * @property {{ functions: string[], rows: number[][] }} ran For each row, its samples as (time, function), in order.
 * @property {number[]} messages (sending row, time, receiving row, time)
 * @property {number[]} path (row, start, end), in order.
 * @property {({ row: number, start: number, end: number } | null)[]} places One for each finding.
 */

/** @typedef {{ start: number, end: number, firstRow: number, rowCount: number }} View */

/** @param {number} nanoseconds @param {number} [precision] The smallest difference that must show. */
export function formatTime(nanoseconds, precision = 0) {
  const size = Math.max(Math.abs(nanoseconds), precision);
  const power = Math.max(0, Math.min(3, Math.floor(Math.log10(size) / 3)));
  const scale = 1000 ** power;
  const value = nanoseconds / scale;
  const decimals = Math.max(0, Math.min(3 * power, Math.ceil(-Math.log10(precision / scale) - 1e-9)));
  return `${precision > 0 ? value.toFixed(decimals) : Number(value.toPrecision(3))} ${["ns", "µs", "ms", "s"][power]}`;
}

/** The first index below `count` for which `isBefore` fails. @param {number} count @param {(index: number) => boolean} isBefore */
export function search(count, isBefore) {
  let [low, high] = [0, count];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isBefore(middle)) low = middle + 1;
    else high = middle;
  }
  return low;
}
