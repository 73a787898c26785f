// Connects the diagram to the mouse, the keyboard and the findings.

import { Diagram } from "./diagram.js";

/** @param {string} id */
const element = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {Diagram} diagram @returns {Record<string, () => void>} */
function actionsOf(diagram) {
  const reset = () => {
    diagram.highlight = null;
    diagram.show(diagram.everything());
  };
  return {
    "+": () => diagram.zoom(2),
    "=": () => diagram.zoom(2),
    "-": () => diagram.zoom(0.5),
    "]": () => diagram.zoomRows(2),
    "[": () => diagram.zoomRows(0.5),
    ArrowLeft: () => diagram.pan(-0.2, 0),
    ArrowRight: () => diagram.pan(0.2, 0),
    ArrowUp: () => diagram.pan(0, -0.2),
    ArrowDown: () => diagram.pan(0, 0.2),
    0: reset,
    Home: reset,
  };
}

/** @param {string[]} lines @param {MouseEvent} event */
function showTip(lines, event) {
  const tip = element("tip");
  tip.hidden = lines.length === 0;
  tip.textContent = lines.join("\n");
  const isOnTheRight = event.clientX + 14 + tip.offsetWidth > document.documentElement.clientWidth;
  tip.style.left = `${isOnTheRight ? Math.max(0, event.clientX - 14 - tip.offsetWidth) : event.clientX + 14}px`;
  tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight)}px`;
}

/** @param {Diagram} diagram */
function followPointer(diagram) {
  const { canvas } = diagram;
  /** @type {{ at: number[], view: import("./data.js").View } | null} */
  let drag = null;
  canvas.addEventListener("pointerdown", (event) => {
    drag = { at: diagram.locate(event), view: diagram.view };
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("lostpointercapture", () => (drag = null));
  canvas.addEventListener("pointermove", (event) => {
    const [across, down] = diagram.locate(event);
    if (drag) diagram.pan(drag.at[0] - across, drag.at[1] - down, drag.view);
    showTip(drag ? [] : diagram.describe(across, down), event);
  });
  canvas.addEventListener("pointerleave", (event) => showTip([], event));
  canvas.addEventListener("click", (event) => {
    const [across, down] = diagram.locate(event);
    if (across < 0) diagram.toggle(down);
  });
  canvas.addEventListener("dblclick", (event) => {
    const [across] = diagram.locate(event);
    if (across >= 0) diagram.zoom(4, across);
  });
  /** @param {WheelEvent} event */
  const zoom = (event) => {
    const [[across, down], before] = [diagram.locate(event), JSON.stringify(diagram.view)];
    const factor =
      2 ** (-(event.deltaY || event.deltaX) / (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 200 : 6));
    if (event.shiftKey) diagram.zoomRows(factor, down);
    else if (Math.abs(event.deltaX) > Math.abs(event.deltaY))
      diagram.pan(event.deltaX / diagram.area.width, 0);
    else diagram.zoom(factor, across);
    // With nothing left to zoom out, the wheel scrolls the page again.
    if (JSON.stringify(diagram.view) !== before) event.preventDefault();
  };
  canvas.addEventListener("wheel", zoom, { passive: false });
}

/** @param {Diagram} diagram */
function followControls(diagram) {
  const actions = actionsOf(diagram);
  diagram.canvas.addEventListener("keydown", (event) => {
    if (!Object.hasOwn(actions, event.key) || event.ctrlKey || event.metaKey) return;
    actions[event.key]();
    event.preventDefault();
  });
  for (const button of document.querySelectorAll("button")) {
    const { key, finding } = button.dataset;
    if (key) button.addEventListener("click", actions[key]);
    button.addEventListener("click", () => {
      const place = diagram.timeline.places[Number(finding)];
      if (!place) return;
      diagram.goTo(place);
      diagram.canvas.scrollIntoView({ block: "nearest" });
      diagram.canvas.focus({ preventScroll: true });
    });
  }
  const threads = /** @type {HTMLInputElement} */ (element("show-threads"));
  threads.checked = diagram.open.size > 0;
  threads.parentElement?.toggleAttribute("hidden", diagram.threaded.size === 0);
  threads.addEventListener("change", () => diagram.unfold(diagram.threaded, threads.checked));
  for (const layer of /** @type {const} */ (["messages", "path"])) {
    element(`show-${layer}`).addEventListener("change", (event) => {
      diagram.shows[layer] = /** @type {HTMLInputElement} */ (event.target).checked;
      diagram.requestDraw();
    });
  }
}

const diagram = new Diagram(
  JSON.parse(element("timeline").textContent ?? ""),
  /** @type {HTMLCanvasElement} */ (element("diagram")),
  element("view"),
);
followPointer(diagram);
followControls(diagram);
diagram.draw();
addEventListener("resize", () => diagram.requestDraw());
for (const query of ["print", "(prefers-color-scheme: dark)"])
  matchMedia(query).addEventListener("change", () => diagram.draw());
