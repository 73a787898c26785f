// The space-time diagram: its view, and how it is drawn.

import { formatTime } from "./data.js";
import { fold } from "./folding.js";
import { drawAxes, drawHighlight, drawMessages, drawPath, legAt } from "./overlay.js";
import { rowsOf } from "./rows.js";
import { paintStates } from "./states.js";

const AXIS_HEIGHT = 44;
const TOP_MARGIN = 8;
const FEWEST_ROWS = 16;
const MOST_UNFOLDED_ROWS = 32;

/** @param {number} value @param {number} low @param {number} high */
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

export class Diagram {
  /** @param {import("./data.js").Timeline} timeline @param {HTMLCanvasElement} canvas @param {HTMLElement} status */
  constructor(timeline, canvas, status) {
    this.whole = { timeline, rows: rowsOf(timeline) };
    this.threaded = new Set(timeline.mains.filter((main, row) => main !== row));
    /** The ranks that show their threads, by their main rows. */
    this.open = new Set(timeline.rows.length <= MOST_UNFOLDED_ROWS ? this.threaded : []);
    const { timeline: folded, rows, shown } = fold(timeline, this.whole.rows, this.open);
    this.timeline = folded;
    this.shown = shown;
    this.canvas = canvas;
    this.status = status;
    this.rows = rows;
    this.view = this.everything();
    this.area = { left: 0, top: TOP_MARGIN, width: 1, height: clamp(44 * timeline.rows.length, 60, 512) };
    this.shows = { messages: true, path: true };
    /** @type {{ row: number, start: number, end: number } | null} */
    this.highlight = null;
    this.isDrawPending = false;
    canvas.style.height = `${TOP_MARGIN + this.area.height + AXIS_HEIGHT}px`;
  }

  /** @returns {import("./data.js").View} */
  everything() {
    return {
      start: 0,
      end: Math.max(1, this.timeline.length),
      firstRow: 0,
      rowCount: this.timeline.rows.length,
    };
  }

  /** @param {Iterable<number>} mains @param {boolean} isOpen */
  unfold(mains, isOpen) {
    for (const main of mains) this.open[isOpen ? "add" : "delete"](main);
    const showsAll = this.view.rowCount === this.timeline.rows.length;
    ({
      timeline: this.timeline,
      rows: this.rows,
      shown: this.shown,
    } = fold(this.whole.timeline, this.whole.rows, this.open));
    this.highlight = null;
    this.show(showsAll ? { rowCount: this.timeline.rows.length } : {});
  }

  /** Folds or unfolds the rank at a share of the height. @param {number} down */
  toggle(down) {
    const main =
      this.whole.timeline.mains[this.shown[this.view.firstRow + Math.floor(down * this.view.rowCount)]];
    if (this.threaded.has(main)) this.unfold([main], !this.open.has(main));
  }

  /** Moves the view, as far as the trace allows. @param {Partial<import("./data.js").View>} change */
  show(change) {
    const [wanted, all] = [{ ...this.view, ...change }, this.everything()];
    const span = clamp(wanted.end - wanted.start, Math.min(20, all.end), all.end);
    const start = clamp((wanted.start + wanted.end - span) / 2, 0, all.end - span);
    const rowCount = clamp(Math.round(wanted.rowCount), Math.min(FEWEST_ROWS, all.rowCount), all.rowCount);
    this.view = {
      start,
      end: start + span,
      firstRow: clamp(Math.round(wanted.firstRow), 0, all.rowCount - rowCount),
      rowCount,
    };
    this.requestDraw();
  }

  /** @param {number} factor Above 1 zooms in. @param {number} [around] The share of the width that stays put. */
  zoom(factor, around = 0.5) {
    const span = this.view.end - this.view.start;
    const start = this.view.start + around * span * (1 - 1 / factor);
    this.show({ start, end: start + span / factor });
  }

  /** @param {number} factor @param {number} [around] */
  zoomRows(factor, around = 0.5) {
    const rowCount = clamp(this.view.rowCount / factor, FEWEST_ROWS, this.timeline.rows.length);
    this.show({ firstRow: this.view.firstRow + around * (this.view.rowCount - rowCount), rowCount });
  }

  /** By shares of the width and height. @param {number} across @param {number} down @param {import("./data.js").View} [from] */
  pan(across, down, from = this.view) {
    const shift = across * (from.end - from.start);
    this.show({
      start: from.start + shift,
      end: from.end + shift,
      firstRow: from.firstRow + down * from.rowCount,
    });
  }

  /** @param {{ row: number, start: number, end: number }} place */
  goTo(place) {
    const bin = this.timeline.summary ? this.timeline.length / this.timeline.summary.bins : 0;
    const [margin, rowCount] = [
      Math.max(1.5 * (place.end - place.start), 15 * bin),
      Math.min(32, this.timeline.rows.length),
    ];
    this.highlight = place;
    this.show({
      start: place.start - margin,
      end: place.end + margin,
      firstRow: place.row - rowCount / 2,
      rowCount,
    });
  }

  /** Where a pointer is, in shares of the width and height. @param {MouseEvent} event */
  locate(event) {
    const box = this.canvas.getBoundingClientRect();
    return [
      (event.clientX - box.left - this.area.left) / this.area.width,
      (event.clientY - box.top - this.area.top) / this.area.height,
    ];
  }

  /** @param {number} across @param {number} down */
  describe(across, down) {
    if (across < 0 || across >= 1 || down < 0 || down >= 1) return [];
    const { view, timeline } = this;
    const [time, row] = [
      view.start + across * (view.end - view.start),
      view.firstRow + Math.floor(down * view.rowCount),
    ];
    const heading = `${timeline.rows[row]} at ${formatTime(timeline.offset + time, (view.end - view.start) / 1000)}`;
    const isCritical = timeline.path[3 * legAt(timeline.path, time)] === row;
    return [heading, ...this.rows.describe(row, time), ...(isCritical ? ["on the critical path"] : [])];
  }

  requestDraw() {
    if (!this.isDrawPending) requestAnimationFrame(() => this.draw());
    this.isDrawPending = true;
  }

  draw() {
    this.isDrawPending = false;
    const { canvas, timeline, view, area } = this;
    const [context, ratio, style] = [canvas.getContext("2d"), devicePixelRatio, getComputedStyle(canvas)];
    if (!context || canvas.clientWidth === 0) return;
    [canvas.width, canvas.height] = [
      Math.round(canvas.clientWidth * ratio),
      Math.round(canvas.clientHeight * ratio),
    ];
    context.scale(ratio, ratio);
    context.font = `12px ${style.fontFamily}`;
    area.left =
      10 +
      Math.ceil(context.measureText(timeline.rows.reduce((a, b) => (b.length > a.length ? b : a), "")).width);
    area.width = Math.max(10, canvas.clientWidth - area.left - 1);

    /** @param {string} name */
    const colour = (name) => style.getPropertyValue(`--${name}`).trim();
    const names = [...timeline.states.map((_, state) => `state${state}`), "paper"];
    const colours = names.map((name) => [1, 3, 5].map((at) => parseInt(colour(name).slice(at, at + 2), 16)));
    const [left, top, width, height] = [area.left, area.top, area.width, area.height].map((length) =>
      Math.round(length * ratio),
    );
    paintStates(context, { left, top, width, height }, this.rows, view, colours);

    /** @type {import("./overlay.js").Scene} */
    const scene = {
      ...{ context, timeline, view, area, ink: colour("ink"), paper: colour("paper") },
      x: (time) => area.left + (area.width * (time - view.start)) / (view.end - view.start),
      y: (row) => area.top + (area.height * (row + 0.5 - view.firstRow)) / view.rowCount,
    };
    drawAxes(scene);
    context.beginPath();
    context.rect(area.left, area.top, area.width, area.height);
    context.clip();
    const hidden = this.shows.messages ? drawMessages(scene) : 0;
    if (this.shows.path) drawPath(scene);
    if (this.highlight) drawHighlight(scene, this.highlight);

    const [from, to] = [view.start, view.end].map((time) =>
      formatTime(timeline.offset + time, (view.end - view.start) / 100),
    );
    const rows =
      view.rowCount < timeline.rows.length
        ? `, ${timeline.rows[view.firstRow]} to ${timeline.rows[view.firstRow + view.rowCount - 1]}`
        : "";
    const arrows = hidden ? ` Zoom in to see the ${hidden.toLocaleString("en")} message arrows here.` : "";
    this.status.textContent = `Showing ${from} to ${to}${rows}.${arrows}`;
    canvas.dataset.view = JSON.stringify(view);
  }
}
