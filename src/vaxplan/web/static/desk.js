// A form beside its answer: what the two tabs share.
// HTML comes only from the server's templates; all else is written as text.

import { Failure, Job } from "./server.js";

const PAUSE_MS = 800; // of typing, before a live field is acted on

export function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

export function reveal(control) {
  for (let up = control; up; up = up.parentElement) if (up.tagName === "DETAILS") up.open = true;
}

const read = (control) =>
  control.type === "checkbox" ? (control.checked ? "yes" : "") : control.value.trim();

export class Desk {
  job = null; // the one that is running
  download = null;
  asked = null; // the last question sent
  shown = null; // the answer on the page: its job's id and its question

  constructor(root, path) {
    Object.assign(this, { root, path, form: root.querySelector("form") });
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.submit();
    });
    this.form.addEventListener("input", (event) => this.typing(event.target));
    // A range or a table is acted on once the focus leaves it, since half of one is an error.
    const inGroup = (control) => control.closest(".field")?.querySelectorAll("input").length > 1;
    this.form.addEventListener("change", ({ target }) => inGroup(target) || this.changed(target));
    this.form.addEventListener("focusout", ({ target, relatedTarget }) => {
      if (inGroup(target) && !target.closest(".field").contains(relatedTarget)) {
        setTimeout(() => target.isConnected && this.changed(target));
      }
    });
    root.addEventListener("click", (event) => {
      const button = event.target.closest("button");
      if (button) this.pressed(button, button.dataset);
    });
    root.addEventListener("input", ({ target }) => target.matches("[data-find]") && find(target));
    addEventListener("pagehide", () => [this.job, this.download].forEach((job) => job?.cancel()));
  }

  part(name) {
    return this.root.querySelector(`[data-${name}]`);
  }

  panel(name) {
    return this.root.querySelector(`[data-panel="${name}"]`);
  }

  controls() {
    return [...this.form.querySelectorAll("[data-start]")];
  }

  // Only what differs from the case is sent, so the rest stays exactly as the case has it.
  edits(controls = this.controls()) {
    const edited = controls.filter((control) => read(control) !== control.dataset.start);
    return Object.fromEntries(edited.map((control) => [control.name, read(control)]));
  }

  fill(edits) {
    for (const control of this.controls()) {
      if (!Object.hasOwn(edits, control.name) || control.disabled) continue;
      const text = edits[control.name];
      if (control.type === "checkbox") control.checked = Boolean(text);
      else if (!control.options || [...control.options].some((o) => o.value === text)) {
        control.value = text;
      }
      if (text) control.closest("tr")?.removeAttribute("hidden");
    }
  }

  question() {
    return { form: this.edits() };
  }

  get current() {
    return this.shown?.question === JSON.stringify(this.question());
  }

  typing(control) {
    clearTimeout(this.timer);
    this.refresh();
    if (control.closest("[data-live]")) this.timer = setTimeout(() => this.changed(control), PAUSE_MS);
  }

  changed() {
    clearTimeout(this.timer);
    this.refresh();
    if (this.asked && this.asked !== JSON.stringify(this.question())) this.answer();
  }

  submit() {
    clearTimeout(this.timer);
    // Enter in a field both changes it and submits the form.
    if (!this.job || this.asked !== JSON.stringify(this.question())) this.answer();
  }

  pressed(button, data) {
    if ("cancel" in data) {
      clearTimeout(this.timer);
      this.asked &&= JSON.stringify(this.question()); // so that no change in hand starts it again
      this.stop("Cancelled.");
      this.form.querySelector("[type=submit]").focus();
    } else if ("download" in data) {
      this.save(data.download);
    } else if ("addRow" in data) {
      const row = button.closest(".field").querySelector("tr[hidden]");
      row?.removeAttribute("hidden");
      row?.querySelector("input").focus();
      if (!row) this.say("There is no room for another row. A case file can have more.");
    } else if ("clearRow" in data) {
      const row = button.closest("tr");
      for (const input of row.querySelectorAll("input")) input.value = "";
      row.hidden = true;
      row.closest(".field").querySelector("[data-add-row]").focus();
      this.changed(button);
    }
  }

  say(words) {
    this.part("status").textContent = words;
  }

  // Bring everything that depends on the state into line with it.
  refresh() {
    const stale = Boolean(this.shown) && !this.current;
    const busy = Boolean(this.job || this.download);
    this.root.classList.toggle("stale", stale);
    this.part("stale").hidden = !stale;
    this.part("coming").hidden = !this.job;
    this.part("tools").hidden = this.part("jump").hidden = !this.shown;
    this.part("welcome").hidden = Boolean(this.shown);
    for (const button of this.part("tools").querySelectorAll("button")) button.disabled = stale;
    if (!busy && document.activeElement === this.part("cancel")) {
      this.form.querySelector("[type=submit]").focus();
    }
    this.part("cancel").hidden = this.root.querySelector("progress").hidden = !busy;
    if (!busy) this.part("stage").textContent = "";
    if (stale && this.part("status").textContent === this.shown.verdict) this.say("");
    const edits = this.edits();
    for (const control of this.controls()) {
      control.classList.toggle("edited", Object.hasOwn(edits, control.name));
      control.closest(".percent")?.classList.toggle("signed", control.value.includes("%"));
    }
  }

  stop(words = "") {
    this.job?.cancel();
    this.job = null;
    if (words) {
      this.download?.cancel();
      this.download = null;
      this.say(words);
    }
    this.settle("Not drawn, since the work was stopped.");
    this.refresh();
  }

  settle(words) {
    for (const place of this.root.querySelectorAll("[data-pending]")) place.textContent = words;
  }

  progress({ stage, done, total }) {
    const bar = this.root.querySelector("progress");
    const count = total > 1 ? `: ${done.toLocaleString("en")} of ${total.toLocaleString("en")}` : "…";
    this.part("stage").textContent = stage + count;
    if (done && total > 1) bar.value = done / total;
    else bar.removeAttribute("value");
  }

  // Run a job in place of any other. Gives its last news, or null if it did not finish.
  async run(path, body, words, onPanel) {
    this.stop();
    const job = (this.job = new Job());
    this.report([]);
    this.say(words);
    this.refresh();
    try {
      return await job.follow(path, body, (news) => {
        this.progress(news.progress);
        for (const [name, html] of news.panels) onPanel(name, html, job);
      });
    } catch (error) {
      if (!job.cancelled) this.fail(error);
      return null;
    } finally {
      if (this.job === job) {
        this.job = null;
        this.settle("Not drawn.");
        this.refresh();
      }
    }
  }

  async answer() {
    const question = this.question();
    const asked = (this.asked = JSON.stringify(question));
    await this.run(this.path, { ...question, charts: true }, "Working…", (name, html, job) => {
      if (name !== "answer") return this.place(name, html);
      this.replaceAnswer(html);
      const status = this.part("status");
      const spoken = element("span", this.part("headline").textContent, { className: "unseen" });
      status.replaceChildren(`${this.part("verdict").textContent}. `, spoken);
      this.shown = { id: job.id, question: asked, verdict: status.textContent };
      this.refresh();
      this.answered();
    });
  }

  // Where the answer lies below the form, pressing the button goes to it.
  answered() {
    const pressed = document.activeElement.matches("[type=submit]");
    if (pressed && this.part("jump").offsetParent) this.root.querySelector(".results").scrollIntoView();
  }

  // Places keep their heights until they are filled, so that the page does not jump.
  replaceAnswer(html) {
    const answer = this.panel("answer");
    const heights = [...answer.querySelectorAll("[data-panel]")].map((p) => [p.dataset.panel, p.offsetHeight]);
    const open = [...answer.querySelectorAll("details[id][open]")].map((details) => details.id);
    answer.innerHTML = html;
    for (const [name, height] of heights) {
      if (this.panel(name)?.matches("[data-pending]")) this.panel(name).style.minHeight = `${height}px`;
    }
    for (const id of open) document.getElementById(id)?.setAttribute("open", "");
  }

  place(name, html) {
    const place = this.panel(name);
    if (!place) return;
    place.innerHTML = html;
    place.style.minHeight = "";
    delete place.dataset.pending;
  }

  async save(kind) {
    this.download?.cancel();
    const job = (this.download = new Job());
    this.report([]);
    this.say(`Preparing the ${kind}…`);
    this.refresh();
    try {
      const path = `/api/jobs/${this.shown.id}/downloads/${kind}`;
      const news = await job.follow(path, {}, ({ progress }) => this.job || this.progress(progress));
      if (news) {
        element("a", "", { href: news.file, download: "" }).click();
        this.say(`Your browser is saving the ${kind}.`);
      }
    } catch (error) {
      if (!job.cancelled) this.fail(error);
    } finally {
      if (this.download === job) this.download = null;
      this.refresh();
    }
  }

  fail(error) {
    if (!(error instanceof Failure)) throw error;
    const titles = { 409: "These limits cannot all be kept", 413: "Too large", 422: "Please correct this", 429: "Busy" };
    const title = titles[error.status] ?? "That did not work";
    this.report(error.problems, title);
    this.say(`${title}.`);
    // Someone who is typing sees the message under the field, and must not be scrolled away.
    const typing = document.activeElement.matches("[aria-invalid]");
    const beside = this.root.querySelector(".fault");
    if (!typing || this.root.querySelector(".results").scrollTop) {
      this.part("problems").scrollIntoView({ block: "nearest" });
    }
    beside?.scrollIntoView({ block: "nearest" });
  }

  // List the problems above the answer, and show each beside its cause.
  report(problems, title = "") {
    for (const fault of this.root.querySelectorAll(".fault")) fault.remove();
    for (const control of this.root.querySelectorAll("[aria-invalid]")) {
      control.removeAttribute("aria-invalid");
      control.removeAttribute("aria-errormessage");
    }
    const list = element("ul");
    problems.forEach((problem, index) => {
      const item = element("li", problem.file ? `${problem.file}: ${problem.message}` : problem.message);
      const [control, beside] = this.cause(problem);
      if (control) {
        const id = `${this.root.id}-fault-${index}`;
        beside.append(element("p", problem.message, { className: "fault", id }));
        control.setAttribute("aria-invalid", "true");
        control.setAttribute("aria-errormessage", id);
        reveal(control);
        const onclick = () => (reveal(control), control.focus());
        const name = control.ariaLabel ?? control.labels[0].textContent;
        const words = control.type === "file" ? "Go to the file" : `Go to “${name.replace(/, percent$/, "")}”`;
        item.append(" ", element("button", words, { type: "button", className: "quiet", onclick }));
      }
      list.append(item);
    });
    this.part("problems").replaceChildren(...(problems.length ? [element("h2", title), list] : []));
  }

  // The control that mends a problem, and where to show its message.
  cause(problem) {
    const control = this.controls().find((each) => each.name === problem.field);
    return control ? [control, control.closest(".field")] : [];
  }
}

function find(input) {
  const wanted = input.value.trim().toLowerCase();
  for (const row of input.nextElementSibling.querySelectorAll("tbody tr")) {
    row.hidden = !row.cells[0].textContent.toLowerCase().includes(wanted);
  }
}
