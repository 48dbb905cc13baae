// One chart as an instrument: values under the pointer, a zoom that lasts, and saving.
"use strict";

const SAVED_COLUMNS = { reaction: ["mutes", "designs"], plan: ["tracks", "detections"] };

function download(name, blob) {
  const link = Object.assign(element("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// A cell that starts like a formula would be run by a spreadsheet.
function csvCell(value) {
  if (typeof value === "number") return Number.isFinite(value) ? String(value) : "";
  return `"${String(value).replace(/^(?=\s*[=+\-@])/, "'").replaceAll('"', '""')}"`;
}

class Panel {
  constructor(section) {
    this.name = section.dataset.figure;
    this.section = section;
    this.home = {};
    this.picture = null;
    this.linked = [this];
    const part = (tag, className) => Object.assign(element(tag), { className });
    const button = (text, title, onclick) => Object.assign(element("button", text), { title, onclick });
    [this.title, this.age, this.note, this.value, this.chart] =
      [element("h2"), part("div", "age"), part("div", "note"), part("span", "value"), part("div", "chart")];
    this.back = button("Unzoom", "Show everything again", () => this.unzoom());
    this.back.hidden = true;
    const top = part("div", "top");
    top.append(this.title, this.back, button("PNG", "Save the picture", () => this.savePicture()),
      button("CSV", "Save the data", () => this.saveData()));
    this.chart.append(element("div"), this.value);
    section.replaceChildren(top, this.age, this.chart, this.note);
    this.chart.ondblclick = () => this.unzoom();
    this.chart.onpointermove = this.chart.onpointerdown = (event) => this.point(event);
    this.chart.onpointerleave = (event) => event.pointerType === "mouse" && this.point(null);
  }

  async embed(item) {
    [this.view] = (await Bokeh.embed.embed_item(item, this.chart.firstChild)).roots;
    this.plot = this.view.model;
    this.heading = this.plot.tags[0];
    this.title.textContent = this.heading;
    if (matchMedia("(pointer: coarse)").matches) this.offerZoom(this.plot.toolbar.active_drag);
    for (const axis of "xy") {
      const range = this.range(axis);
      this.home[axis] = [range.start, range.end];
      range.change.connect(() => this.moved(axis));
    }
  }

  // A finger that drags has to scroll the page, so there a drag zooms only on request.
  offerZoom(tool) {
    const button = element("button", "Zoom");
    const arm = (armed) => button.setAttribute("aria-pressed", (tool.active = armed));
    button.onclick = () => arm(!tool.active);
    this.back.before(button);
    arm(false);
  }

  model(name) { return this.plot.document.get_model_by_name(name); }

  range(axis) { return this.plot[`${axis}_range`]; }

  label(axis) { return (axis === "x" ? this.plot.below : this.plot.left)[0].axis_label; }

  zoomed(axis) {
    return this.range(axis).start !== this.home[axis][0] || this.range(axis).end !== this.home[axis][1];
  }

  moved(axis) {
    this.back.hidden = !this.zoomed("x") && !this.zoomed("y");
    const { start, end } = this.range(axis);
    if (axis === "x" && !this.homing) for (const other of this.linked) other.range("x").setv({ start, end });
  }

  // Set what an axis shows, unless the user has chosen that.
  setHome(axis, [start, end], force = false) {
    const follow = force || !this.zoomed(axis);
    this.home[axis] = [start, end];
    this.homing = true;
    if (follow) this.range(axis).setv({ start, end });
    this.homing = false;
    this.back.toggleAttribute("hidden", !this.zoomed("x") && !this.zoomed("y"));
  }

  unzoom() {
    for (const panel of this.linked) for (const axis of "xy") panel.setHome(axis, panel.home[axis], true);
  }

  // Draw later, if the panel is out of sight.
  holdIfUnseen(hold) {
    const { top, bottom } = this.section.getBoundingClientRect();
    this.plot.hold_render = hold && (bottom < 30 || top > innerHeight - 30);
  }

  setData(name, columns) {
    if (changed(`${this.name} ${name}`, columns)) this.model(name).data = columns;
  }

  setLine(x, y) {
    const numbers = (values) => values.map((value) => value ?? NaN);
    this.setData("line", { x: numbers(x), y: numbers(y) });
  }

  setImage(name, picture, x, y) {
    if (!changed(`${this.name} ${name}`, [picture, x, y])) return;
    const letters = atob(picture.bytes);
    const bytes = new Uint8Array(letters.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
    const image = new (Bokeh.require("core/util/ndarray").Uint8NDArray)(bytes, picture.shape);
    this.model(name).data = { image: [image], x: [x[0]], y: [y[0]], dw: [x[1] - x[0]], dh: [y[1] - y[0]] };
    if (name !== "image") return;
    this.picture = { ...picture, bytes, x, y };
    this.model("scale").setv({ low: picture.range[0], high: picture.range[1] });
  }

  level(row, column) {
    const { bytes, shape, range: [low, high] } = this.picture;
    const code = bytes[row * shape[1] + column];
    return code ? Number((low + ((code - 1) * (high - low)) / 254).toFixed(1)) : NaN;
  }

  point(event) {
    this.pointer = event && [event.clientX, event.clientY];
    this.readOut();
  }

  readOut() {
    this.value.textContent = "";
    if (!this.pointer || !this.view) return;
    const { frame } = this.view;
    const corner = this.chart.getBoundingClientRect();
    const [across, down] = [this.pointer[0] - corner.left, this.pointer[1] - corner.top];
    if (!frame.bbox.contains(across, down)) return;
    let [x, y] = [frame.x_scale.invert(across), frame.y_scale.invert(down)];
    const words = [];
    const line = this.model("line")?.data;
    if (line?.x.length) {
      const nearest = line.x.reduce((best, at, i) => (Math.abs(at - x) < Math.abs(line.x[best] - x) ? i : best), 0);
      [x, y] = [line.x[nearest], line.y[nearest]];
    } else if (this.picture) {
      const cell = (value, [low, high], count) => Math.floor((count * (value - low)) / (high - low));
      const [rows, columns] = this.picture.shape;
      const [row, column] = [cell(y, this.picture.y, rows), cell(x, this.picture.x, columns)];
      const level = column >= 0 && column < columns ? this.level(row, column) : NaN;
      if (Number.isFinite(level)) words.push(`${level.toFixed(1)} dB`);
    }
    const spell = (axis, value) => {
      const span = Math.abs(this.range(axis).end - this.range(axis).start);
      const digits = Math.min(Math.max(Math.ceil(3 - Math.log10(span)), 0), 9);
      return Number.isFinite(value) ? `${value.toFixed(digits)} ${this.label(axis).match(/\((.*)\)/)[1]}` : "none";
    };
    this.value.textContent = [spell("x", x), spell("y", y), ...words].join(" · ");
  }

  fileName(ending) {
    return `fdanode-${this.name}-${new Date().toISOString().replace(/[:-]|\..*/g, "")}Z.${ending}`;
  }

  caption() {
    return [this.title.textContent, this.age.textContent || new Date().toLocaleString()].join(" · ");
  }

  savePicture() {
    const drawn = this.view.export("png").canvas;
    const top = Math.round(26 * devicePixelRatio);
    const canvas = Object.assign(element("canvas"), { width: drawn.width, height: drawn.height + top });
    const pen = canvas.getContext("2d");
    pen.fillStyle = "#151b23";
    pen.fillRect(0, 0, canvas.width, canvas.height);
    pen.drawImage(drawn, 0, top);
    Object.assign(pen, { fillStyle: "#fff", font: `${top / 2}px sans-serif` });
    pen.fillText(this.caption(), 6, 0.7 * top, canvas.width - 12);
    canvas.toBlob((blob) => download(this.fileName("png"), blob));
  }

  saveData() {
    const rows = [[this.label("x"), this.label("y"), this.picture ? "Level (dB)" : "Series"]];
    if (this.picture) {
      const { shape, x, y } = this.picture;
      const centre = ([low, high], i, count) => low + ((i + 0.5) * (high - low)) / count;
      for (let row = 0; row < shape[0]; row++) {
        for (let column = 0; column < shape[1]; column++) {
          rows.push([centre(x, column, shape[1]), centre(y, row, shape[0]), this.level(row, column)]);
        }
      }
    } else {
      for (const name of SAVED_COLUMNS[this.name] ?? ["line"]) {
        const { x, y, label } = this.model(name).data;
        x.forEach((at, i) => rows.push([at, y[i], label?.[i] ?? (name === "line" ? this.heading : name)]));
      }
    }
    // What was simulated must still say so in a file.
    rows[0].push(this.caption());
    const text = rows.map((row) => row.map(csvCell).join(",")).join("\r\n");
    download(this.fileName("csv"), new Blob(["\ufeff", text, "\r\n"], { type: "text/csv" }));
  }
}

function makePanel(section) {
  return new Panel(section);
}
