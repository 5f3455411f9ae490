// The browser's half of _editor.py. Rows are never changed in place, so that an old list of them is an undo.
// Names are the user's text: they only ever become text nodes and attributes.

const HEIGHT = 420, RULER = 18, KEYS = 34; // pixels
const EDGE = 5, CLICK = 4; // pixels of a note that drag its start or end; a shorter drag is a click
const SHORTEST = 0.05, NEW_LENGTH = 0.4, LEAD_IN = 0.5; // seconds
const NOTE_NAMES = ["C", "C♯", "D", "E♭", "E", "F", "F♯", "G", "A♭", "A", "B♭", "B"];
const HELP =
  "Click notes or drag a box around them; Shift adds. Drag a note or its ends. Keys: ← → next note, " +
  "↑ ↓ semitone (Shift: octave), 1 to 8 player, Delete, Ctrl+Z. In Python, the editor's .result has the new stems.";

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const range = (first, last, step = 1) =>
  Array.from({ length: Math.floor((last - first) / step) + 1 }, (_, k) => first + k * step);
const noteName = (pitch) => NOTE_NAMES[Math.round(pitch) % 12] + (Math.floor(Math.round(pitch) / 12) - 1);
const clock = (seconds, digits = 0) => {
  const rounded = Number(seconds.toFixed(digits));
  return `${Math.floor(rounded / 60)}:${(100 + (rounded % 60)).toFixed(digits).slice(1)}`;
};

function set(element, attributes, ...children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}
const html = (tag, ...rest) => set(document.createElement(tag), ...rest);
const svg = (tag, ...rest) => set(document.createElementNS("http://www.w3.org/2000/svg", tag), ...rest);

/** The rows, which of them are selected, and their history. `changed` is called after any step. */
class Score {
  selected = new Set();
  past = [];
  future = [];

  constructor(model, changed) {
    Object.assign(this, { model, changed, rows: model.get("_rows"), fixed: model.get("_fixed") });
  }

  isDoubtful = (row) => row.confidence < this.fixed.doubtful;

  ask(name, value) {
    this.model.set(name, value);
    this.model.set("_asked", this.model.get("_asked") + 1);
    this.model.save_changes();
  }

  select(rows) {
    this.selected = new Set(rows);
    this.changed();
  }

  /** Put `added` in the place of `removed`, and select them. What a person has set is not doubtful. */
  replace(removed, added) {
    if (!removed.size && !added.length) return;
    const checked = added.map((row) => ({ ...row, confidence: 1 }));
    const rows = [...this.rows.filter((row) => !removed.has(row)), ...checked];
    this.future = [];
    this.go(this.past, [rows.sort((a, b) => a.start - b.start || a.pitch - b.pitch), checked]);
  }

  go(history, step) {
    if (!step) return;
    history.push([this.rows, [...this.selected]]);
    [this.rows, this.selected] = [step[0], new Set(step[1])];
    this.ask("_rows", this.rows);
    this.changed();
  }

  /** The selected rows with the fields that `change` gives, within the recording and MIDI's range. */
  altered(change) {
    const last = this.fixed.pages.at(-1);
    return [...this.selected].map((old) => {
      const row = { ...old, ...change(old) };
      const start = clamp(row.start, 0, last - SHORTEST);
      const pitch = row.pitch >= 0 && row.pitch <= 127 ? row.pitch : old.pitch;
      return { ...row, start, end: clamp(row.end, start + SHORTEST, last), pitch };
    });
  }

  alter = (change) => this.replace(this.selected, this.altered(change));
  giveTo = (instrument) => this.alter(() => ({ instrument }));
  transpose = (semitones) => this.alter((row) => ({ pitch: row.pitch + semitones }));
  remove = () => this.replace(this.selected, []);
  undo = () => this.go(this.future, this.past.pop());
  redo = () => this.go(this.past, this.future.pop());

  /** For the player of the nearest note, where a second counts like four semitones. */
  newRow(start, end, pitch) {
    const away = (row) => Math.abs(row.pitch - pitch) + 4 * Math.max(row.start - end, start - row.end, 0);
    const nearest = this.rows.reduce((best, row) => (away(row) < away(best) ? row : best), this.rows[0]);
    return { start, end, pitch, instrument: nearest?.instrument ?? 0 };
  }

  /** The next `wanted` row after the selection, or else after the `time`. A `step` of -1 goes back. */
  next(step, time, wanted = () => true) {
    const rows = step > 0 ? this.rows : this.rows.toReversed();
    const isPassed = (row) => (this.selected.size ? this.selected.has(row) : step * (row.start - time) < 0);
    const after = rows.findLastIndex(isPassed) + 1;
    return [...rows.slice(after), ...rows.slice(0, after)].find(wanted);
  }

  describe(row) {
    const doubt = this.isDoubtful(row) ? ", doubtful" : "";
    const times = `${clock(row.start, 2)} to ${clock(row.end, 2)}`;
    return `${this.fixed.names[row.instrument]}: ${noteName(row.pitch)}, ${times}${doubt}`;
  }
}

/** The picture of one page, with its notes. */
class Roll {
  keys = svg("svg", { class: "keys", width: KEYS, height: HEIGHT + RULER });
  image = svg("image", { preserveAspectRatio: "none" });
  drawn = svg("g", {});
  playhead = svg("line", { class: "playhead", y2: HEIGHT + RULER });
  canvas = svg("svg", { class: "roll", height: HEIGHT + RULER }, this.image, this.drawn, this.playhead);
  // The last attribute keeps JupyterLab from taking the keys for its own commands.
  element = html("div", {
    class: "view", tabindex: 0, role: "application", "aria-label": "Notes", "data-lm-suppress-shortcuts": true,
  });
  zoom = 60; // pixels a second
  time = 0;
  rowOf = new WeakMap();

  constructor(score) {
    this.score = score;
    this.element.append(this.keys, this.canvas);
    [this.low, this.high] = score.rows.length ? [Infinity, -Infinity] : [36, 96];
  }

  get page() {
    const page = this.score.model.get("_page");
    return this.score.fixed.pages.slice(page, page + 2);
  }

  get scale() {
    return Math.max(this.zoom, (this.element.clientWidth - KEYS) / (this.page[1] - this.page[0]));
  }

  /** Once for each drawing, since asking for a width makes the browser lay out the page. */
  measure() {
    const [scale, [first]] = [this.scale, this.page];
    this.semitone = HEIGHT / (this.high - this.low);
    this.x = (time) => (time - first) * scale;
    this.y = (pitch) => RULER + (this.high - pitch) * this.semitone;
    this.at = (event) => {
      const { left, top } = this.canvas.getBoundingClientRect();
      const [x, y] = [event.clientX - left, event.clientY - top];
      return { x, y, time: clamp(first + x / scale, ...this.page), pitch: this.high - (y - RULER) / this.semitone };
    };
  }

  /** While the mouse is down, `preview` has the rows that stand for those `hidden`, or a `band`. */
  draw(preview = {}) {
    const { score, page } = this;
    for (const { pitch } of score.rows) {
      if (pitch < this.low + 1) this.low = Math.max(pitch - 7, -1);
      if (pitch > this.high - 1) this.high = Math.min(pitch + 7, 128);
    }
    this.measure();
    const [width, [bottom, top]] = [this.x(page[1]), score.fixed.pitches];
    set(this.canvas, { width });
    set(this.image, { width, y: this.y(top), height: (top - bottom) * this.semitone });
    const rows = score.rows.filter((row) => row.end > page[0] && row.start < page[1] && !preview.hidden?.has(row));
    const chosen = [...rows.filter((row) => score.selected.has(row)), ...(preview.rows ?? [])];
    this.drawn.replaceChildren(
      ...this.axes(width),
      ...rows.filter((row) => !score.selected.has(row)).flatMap((row) => this.note(row, false)),
      ...chosen.flatMap((row) => this.note(row, true)),
      ...(preview.band ? [svg("rect", { class: "band", ...preview.band })] : []),
    );
    this.showTime(this.time);
  }

  axes(width) {
    const octaves = range(12 * Math.ceil((this.low + 1) / 12), this.high - 1, 12);
    const step = this.x(1) - this.x(0) < 45 ? 2 : 1;
    const seconds = range(step * Math.ceil(this.page[0] / step), this.page[1], step);
    this.keys.replaceChildren(...octaves.map((c) => svg("text", { x: 8, y: this.y(c) + 4 }, noteName(c))));
    return [
      svg("rect", { class: "ruler", width, height: RULER }),
      ...octaves.map((c) => svg("line", { class: "guide", x2: width, y1: this.y(c), y2: this.y(c) })),
      ...seconds.map((s) => svg("line", { class: "guide", x1: this.x(s), x2: this.x(s), y2: HEIGHT + RULER })),
      ...seconds.map((s) => svg("text", { x: this.x(s) + 3, y: RULER - 5 }, clock(s))),
    ];
  }

  note(row, isSelected) {
    const height = clamp(this.semitone, 7, 16), isDoubtful = this.score.isDoubtful(row);
    const [x, y] = [this.x(row.start), this.y(row.pitch) - height / 2];
    const width = Math.max(this.x(row.end) - x, 3), fill = this.score.fixed.colors[row.instrument];
    const kind = ["note", isDoubtful && "doubtful", isSelected && "selected"].filter(Boolean).join(" ");
    const title = svg("title", {}, this.score.describe(row));
    const box = svg("rect", { class: kind, x, y, width, height, rx: 2, fill }, title);
    this.rowOf.set(box, row);
    return isDoubtful ? [box, svg("text", { class: "doubt", x: x + width / 2, y: y - 2 }, "?")] : [box];
  }

  showTime(time) {
    this.time = time;
    set(this.playhead, { x1: this.x(time), x2: this.x(time) });
  }

  scrollTo(time) {
    const { scrollLeft, clientWidth } = this.element, x = this.x(time);
    if (x < scrollLeft || x > scrollLeft + clientWidth - 2 * KEYS) this.element.scrollLeft = x - clientWidth / 4;
  }
}

/** One player for each stem and one for all. They share their time, and one plays at once. */
class Players {
  constructor({ names, colors }, roll) {
    this.roll = roll;
    this.audios = [...names, "All"].map((name) => html("audio", { controls: "", "aria-label": name }));
    const label = (name, k) => html("span", { class: "name", style: `--player: ${colors[k] ?? "#888"}` }, name);
    const boxes = [...names, "All"].map((name, k) => html("span", {}, label(name, k), this.audios[k]));
    this.element = html("div", { class: "bar" }, ...boxes);
    for (const audio of this.audios) {
      audio.onplay = () => {
        this.audios.forEach((other) => other !== audio && other.pause());
        this.follow(audio);
      };
      audio.onpause = () => this.seek(audio.ended ? 0 : roll.time);
      audio.onseeked = () => this.playing || this.seek(roll.page[0] + audio.currentTime);
    }
  }

  get playing() {
    return this.audios.find((audio) => !audio.paused);
  }

  follow(audio) {
    if (audio.paused) return;
    if (audio.readyState) this.roll.showTime(this.roll.page[0] + audio.currentTime);
    this.roll.scrollTo(this.roll.time);
    requestAnimationFrame(() => this.follow(audio));
  }

  seek(time) {
    this.roll.showTime(clamp(time, ...this.roll.page));
    const within = this.roll.time - this.roll.page[0];
    for (const audio of this.audios) if (Math.abs(audio.currentTime - within) > 0.1) audio.currentTime = within;
  }

  /** What was playing goes on with the new sound. */
  load(sounds) {
    const { playing, roll } = this;
    this.audios.forEach((audio, k) => {
      URL.revokeObjectURL(audio.src);
      audio.src = URL.createObjectURL(new Blob([sounds[k]], { type: "audio/wav" }));
    });
    this.seek(roll.time);
    playing?.play().catch(() => {}); // a still newer sound may have come
  }
}

/** What a press of the mouse begins. It gives a preview for each later point, which has what to do at the `end`. */
function gesture(event, roll, score, isAdding) {
  const from = roll.at(event), row = roll.rowOf.get(event.target);
  const isClick = (to) => Math.hypot(to.x - from.x, to.y - from.y) < CLICK;
  const kept = event.shiftKey || event.ctrlKey || event.metaKey ? [...score.selected] : [];

  function add(to) {
    const start = Math.min(from.time, to.time, roll.page[1] - SHORTEST);
    const length = isClick(to) ? NEW_LENGTH : Math.max(Math.abs(to.time - from.time), SHORTEST);
    const end = Math.min(start + length, score.fixed.pages.at(-1));
    const rows = [score.newRow(start, end, clamp(Math.round(from.pitch), 0, 127))];
    return { rows, end: () => score.replace(new Set(), rows) };
  }

  function box(to) {
    const [[first, last], [low, high]] = ["time", "pitch"].map((k) => [from[k], to[k]].sort((a, b) => a - b));
    const within = (r) => r.end > first && r.start < last && r.pitch + 0.5 > low && r.pitch - 0.5 < high;
    const [width, height] = [Math.abs(to.x - from.x), Math.abs(to.y - from.y)];
    const band = { x: Math.min(from.x, to.x), y: Math.min(from.y, to.y), width, height };
    return { band, end: () => score.select([...kept, ...score.rows.filter(within)]) };
  }

  /** A note goes up and down or sideways, and never both, so that a new pitch keeps its time. */
  function change(to) {
    const seconds = to.time - from.time, [left, right] = [roll.x(row.start), roll.x(row.end)];
    const edge = Math.min(EDGE, (right - left) / 4);
    if (Math.abs(to.y - from.y) > Math.abs(to.x - from.x))
      return (r) => ({ pitch: r.pitch + Math.round(to.pitch - from.pitch) });
    if (from.x < left + edge) return (r) => ({ start: Math.min(r.start + seconds, r.end - SHORTEST) });
    if (from.x > right - edge) return (r) => ({ end: r.end + seconds });
    return (r) => ({ start: r.start + seconds, end: r.end + seconds });
  }

  function drag(to) {
    const toggled = kept.includes(row) ? kept.filter((other) => other !== row) : [...kept, row];
    if (isClick(to)) return { end: () => score.select(toggled) };
    if (!score.selected.has(row)) score.selected = new Set([...kept, row]);
    return { hidden: score.selected, rows: score.altered(change(to)), end: () => score.alter(change(to)) };
  }

  return isAdding ? add : row ? drag : box;
}

function render({ model, el }) {
  const score = new Score(model, refresh), { names, colors, pages } = score.fixed;
  const roll = new Roll(score), players = new Players(score.fixed, roll);
  const [status, alert, place] = [html("span", { role: "status" }), html("span", { role: "alert" }), html("span", {})];
  const buttons = new Map();
  let isAdding = false;

  function button(label, action, isEnabled = () => true, attributes = {}) {
    const element = html("button", attributes, label);
    element.onclick = () => {
      action();
      refresh();
      roll.element.focus({ preventScroll: true });
    };
    buttons.set(element, isEnabled);
    return element;
  }

  function turnTo(page) {
    if (page === model.get("_page")) return;
    players.playing?.pause();
    score.ask("_page", page);
    roll.element.scrollLeft = 0;
  }

  function visit(row) {
    if (!row) return;
    turnTo(pages.findLastIndex((edge) => edge <= row.start));
    score.select([row]);
    roll.scrollTo(row.start);
  }

  function turnBy(step) {
    turnTo(model.get("_page") + step);
    score.select([]);
  }

  function zoomBy(factor) {
    const centre = roll.element.clientWidth / 2, before = roll.scale, { scrollLeft } = roll.element;
    roll.zoom = clamp(before * factor, 15, 600);
    roll.draw();
    roll.element.scrollLeft = ((scrollLeft + centre) * roll.scale) / before - centre;
  }

  const some = () => score.selected.size > 0, group = (...items) => html("span", {}, ...items);
  const giveTo = (name, k) =>
    button(name, () => score.giveTo(k), some, { class: "player", style: `--player: ${colors[k]}`, title: name });
  const visitDoubtful = () => visit(score.next(1, roll.time, score.isDoubtful));
  const adder = button("Add a note", () => (isAdding = !isAdding));
  const paging = group(
    button("Earlier", () => turnBy(-1), () => model.get("_page") > 0),
    place,
    button("Later", () => turnBy(1), () => model.get("_page") < pages.length - 2),
  );
  paging.hidden = pages.length === 2;
  const tools = [
    group("Give to", ...names.map(giveTo)),
    group(
      button("Octave up", () => score.transpose(12), some),
      button("Octave down", () => score.transpose(-12), some),
      button("Delete", score.remove, some),
      adder,
    ),
    group(button("Undo", score.undo, () => score.past.length), button("Redo", score.redo, () => score.future.length)),
    button("Next doubtful", visitDoubtful, () => score.rows.some(score.isDoubtful)),
    group(
      button("−", () => zoomBy(1 / 1.5), undefined, { "aria-label": "Zoom out" }),
      button("+", () => zoomBy(1.5), undefined, { "aria-label": "Zoom in" }),
    ),
    paging,
  ];

  function say() {
    const [first] = score.selected, count = score.selected.size;
    const chosen = count === 1 ? score.describe(first) : `${count || "No"} notes selected`;
    const isBusy = model.get("_answered") !== model.get("_asked");
    const stems = isBusy ? "Working…" : model.get("_problem") ? "" : "The stems are up to date.";
    status.textContent = `${isAdding ? "Drag along the new note" : chosen}. ${stems}`;
    alert.textContent = model.get("_problem");
  }

  function refresh() {
    for (const [element, isEnabled] of buttons) element.disabled = !isEnabled();
    set(adder, { "aria-pressed": isAdding });
    el.classList.toggle("adding", isAdding);
    place.textContent = roll.page.map((time) => clock(time)).join(" to ");
    roll.draw();
    const [first] = score.selected;
    if (first && !players.playing) players.seek(first.start - LEAD_IN);
    say();
  }

  roll.canvas.onpointerdown = (event) => {
    if (event.button) return;
    if (roll.at(event).y < RULER) return players.seek(roll.at(event).time);
    const follow = gesture(event, roll, score, isAdding), { canvas } = roll;
    canvas.setPointerCapture(event.pointerId);
    canvas.onpointermove = (later) => roll.draw(follow(roll.at(later)));
    canvas.onpointerup = canvas.onpointercancel = (last) => {
      canvas.onpointermove = canvas.onpointerup = canvas.onpointercancel = null;
      isAdding = false;
      last.type === "pointerup" ? follow(roll.at(last)).end() : refresh();
    };
  };
  // JupyterLab would move the focus to its cell, and take a Shift-click for a selection of cells.
  roll.canvas.onmousedown = (event) => {
    event.preventDefault();
    event.stopPropagation();
    roll.element.focus({ preventScroll: true });
  };

  roll.element.onkeydown = (event) => {
    const semitones = event.shiftKey ? 12 : 1;
    const withControl = { z: event.shiftKey ? score.redo : score.undo, y: score.redo };
    const plain = {
      arrowup: () => score.transpose(semitones),
      arrowdown: () => score.transpose(-semitones),
      arrowright: () => visit(score.next(1, roll.time)),
      arrowleft: () => visit(score.next(-1, roll.time)),
      delete: score.remove,
      backspace: score.remove,
      escape: () => ((isAdding = false), score.select([])),
      ...Object.fromEntries(names.map((_, k) => [k + 1, () => score.giveTo(k)])),
    };
    const action = (event.ctrlKey || event.metaKey ? withControl : plain)[event.key.toLowerCase()];
    if (!action) return;
    event.preventDefault();
    event.stopPropagation();
    action();
  };

  const listeners = {
    _picture() {
      URL.revokeObjectURL(roll.image.getAttribute("href"));
      set(roll.image, { href: URL.createObjectURL(new Blob([model.get("_picture")], { type: "image/jpeg" })) });
    },
    _sounds: () => players.load(model.get("_sounds")),
    _answered: say,
    _page: refresh,
    /** Another view of the same editor may have changed them. */
    _rows() {
      if (JSON.stringify(model.get("_rows")) === JSON.stringify(score.rows)) return;
      Object.assign(score, { rows: model.get("_rows"), past: [], future: [] });
      score.select([]);
    },
  };
  el.classList.add("musisep-editor", "tex2jax_ignore", "mathjax_ignore");
  el.append(
    html("div", { class: "bar" }, ...tools),
    roll.element,
    html("div", { class: "bar" }, status, alert),
    players.element,
    html("div", { class: "help" }, HELP),
  );
  refresh();
  for (const [name, listener] of Object.entries(listeners)) {
    listener();
    model.on(`change:${name}`, listener);
  }
  const resizing = new ResizeObserver(() => roll.draw());
  resizing.observe(el);
  return () => {
    resizing.disconnect();
    players.audios.forEach((audio) => (audio.pause(), URL.revokeObjectURL(audio.src)));
    for (const [name, listener] of Object.entries(listeners)) model.off(`change:${name}`, listener);
  };
}

export default { render };
