// Folds a rank's other threads away. What crosses them is then drawn on the rank's main row.

/**
 * @param {import("./data.js").Timeline} whole @param {import("./rows.js").Rows} rows
 * @param {Set<number>} open The main rows of the ranks that show their threads.
 * @returns {{ timeline: import("./data.js").Timeline, rows: import("./rows.js").Rows, shown: number[] }}
 */
export function fold(whole, rows, open) {
  const { mains } = whole;
  /** @type {number[]} */
  const shown = [];
  const places = mains.map(
    (main, row) => (row === main || open.has(main) ? shown.push(row) : shown.length) - 1,
  );
  /** @param {number} row */
  const name = (row) =>
    mains[row + 1] === row ? `${open.has(row) ? "▾" : "▸"} ${whole.rows[row]}` : whole.rows[row];
  return {
    shown,
    timeline: {
      ...whole,
      rows: shown.map(name),
      messages: whole.messages.map((value, at) => (at % 2 ? value : places[value])),
      path: whole.path.map((value, at) => (at % 3 ? value : places[value])),
      places: whole.places.map((place) => place && { ...place, row: places[place.row] }),
    },
    rows: {
      forEach: (row, start, end, visit) => rows.forEach(shown[row], start, end, visit),
      describe: (row, time) => rows.describe(shown[row], time),
    },
  };
}
