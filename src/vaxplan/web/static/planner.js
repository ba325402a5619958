// The planner's tab: a desk with a case to open, and a plan to keep.

import { Desk, element, reveal } from "./desk.js";
import { Failure, get, post } from "./server.js";

const MOST_LISTED = 12; // files of one zip

export class Planner extends Desk {
  source = null; // an upload as the server describes it, or an example in the same shape
  checked = null; // the case and setup that the form was last made for
  kept = null; // the id of the plan to compare with
  opening = Promise.resolve(); // uploads go one at a time, as each builds on the last

  constructor(root) {
    super(root, "/api/plans");
    this.blankForm = this.formHtml = this.part("form").innerHTML;
    for (const slot of root.querySelectorAll(".slot")) {
      const input = slot.querySelector("input");
      input.addEventListener("change", () => {
        const files = [...input.files].map((file) => [slot.dataset.role, file]);
        input.value = ""; // so that the same file, once corrected, counts as a change
        if (files.length) this.upload(files);
      });
    }
    root.querySelector("#case-file").addEventListener("change", ({ target }) => {
      this.upload([["case_file", target.value]]);
    });
    this.restore();
  }

  question() {
    const inUse = this.controls().filter((control) => !control.closest("[data-when][hidden]"));
    return { case: this.source?.id, form: this.edits(inUse) };
  }

  setup() {
    const controls = this.controls().filter((control) => control.closest("[data-setup]"));
    return { case: this.source?.id, form: this.edits(controls) };
  }

  refresh() {
    const measure = this.form.elements["risk.measure"]?.value;
    for (const field of this.form.querySelectorAll("[data-when]")) {
      field.hidden = !field.dataset.when.split(" ").includes(measure);
    }
    super.refresh();
    this.part("welcome").hidden ||= !this.part("understood").hidden || this.part("problems").hasChildNodes();
    this.part("jump").hidden &&= this.part("understood").hidden;
    this.part("kept")?.toggleAttribute("hidden", !this.kept);
    sessionStorage.setItem("plan", JSON.stringify({ source: this.source, edits: this.edits() }));
  }

  // A reload loses nothing that was typed.
  restore() {
    const { source, edits = {} } = JSON.parse(sessionStorage.getItem("plan") ?? "{}");
    this.fill(edits);
    if (source) this.open(source, edits);
    this.refresh();
  }

  pressed(button, data) {
    if ("example" in data) {
      this.open({ id: data.example, files: {}, case_file: data.example, case_files: [] }, {});
    } else if ("keep" in data) {
      this.kept = this.shown.id;
      this.answered();
      this.say("Kept. Change a setting to see what it changes.");
    } else if ("forget" in data) {
      this.kept = null;
      this.refresh();
      this.part("keep").focus();
    } else {
      super.pressed(button, data);
    }
  }

  changed(control) {
    if (control.closest("[data-setup]") && !this.asked && !this.wanting()) this.check();
    super.changed(control);
  }

  submit() {
    this.fold = true;
    super.submit();
  }

  // What must still be uploaded before there is a case.
  wanting() {
    const roles = new Set(Object.values(this.source?.files ?? {}));
    if (this.source?.case_file || roles.has("case")) return "";
    if (roles.has("sizes")) return roles.has("ages") ? "" : "Now upload the residents by age.";
    if (roles.has("ages")) return "Now upload the households by size.";
    return roles.has("microdata") ? "" : "Open an example, or upload your two tables.";
  }

  upload(entries) {
    this.opening = this.opening.then(async () => {
      const body = new FormData();
      const limit = Number(this.root.dataset.uploadLimit);
      const ours = Object.keys(this.source?.files ?? {}).length;
      for (const [name, value] of entries) body.append(name, value);
      if (ours) body.append("base", this.source.id);
      this.say("Uploading…");
      try {
        if (entries.reduce((size, [, file]) => size + (file.size ?? 0), 0) > limit) {
          const message = `The upload is past the limit of ${limit / 1e6} MB. Zip it, or keep only the rows it needs.`;
          throw new Failure([{ message }], 413);
        }
        const source = await post("/api/cases", body);
        // What was typed outlives a correction, but never passes to another case file.
        const zipped = entries.some(([role, file]) => role === "case" && /\.zip$/i.test(file.name));
        const same = source.case_file === (this.source?.case_file ?? null) && !(source.case_file && zipped);
        this.open(source, same ? this.edits() : {});
      } catch (error) {
        if (error.status === 404) this.open(null, this.edits());
        const [role, file] = entries[0];
        for (const problem of error.problems ?? []) Object.assign(problem, { role, file: problem.file ?? file.name });
        this.fail(error);
        this.refresh();
      }
    });
  }

  remove(path) {
    document.getElementById(`file-${this.source.files[path]}`).focus();
    if (Object.keys(this.source.files).length > 1) this.upload([["remove", path]]);
    else this.open(null, this.source.case_file ? {} : this.edits());
  }

  open(source, edits) {
    const replan = Boolean(this.asked && this.source && !source?.case_file && !this.source.case_file);
    this.stop();
    this.report([]);
    this.turn = null;
    const afresh = !source?.case_file && this.source?.case_file;
    Object.assign(this, { source, checked: null, asked: null, shown: null, carried: edits });
    if (afresh || !Object.keys(edits).length) this.replaceForm(this.blankForm, edits);
    this.panel("answer").replaceChildren();
    this.part("understood").hidden = true;
    this.part("case-name").textContent = "";
    this.listFiles();
    this.refresh();
    if (this.wanting()) this.say(this.wanting());
    else if (replan) this.answer();
    else this.check();
  }

  listFiles() {
    for (const button of this.root.querySelectorAll("[data-example]")) {
      button.setAttribute("aria-pressed", button.dataset.example === this.source?.id);
    }
    for (const slot of this.root.querySelectorAll(".slot")) {
      const paths = Object.entries(this.source?.files ?? {}).filter(([, role]) => role === slot.dataset.role);
      const items = paths.slice(0, MOST_LISTED).map(([path]) => this.fileItem(path));
      if (paths.length > MOST_LISTED) items.push(element("li", `and ${paths.length - MOST_LISTED} more`));
      slot.querySelector(".files").replaceChildren(...items);
    }
    const choices = this.source?.case_files ?? [];
    const options = choices.map((path) => new Option(path, path, false, path === this.source.case_file));
    this.root.querySelector("#case-file").replaceChildren(...options);
    this.part("case-files").hidden = choices.length < 2;
  }

  fileItem(path) {
    const item = element("li");
    const onclick = () => this.remove(path);
    const button = element("button", "×", { type: "button", className: "quiet", onclick });
    button.setAttribute("aria-label", `Remove ${path}`);
    item.dataset.name = path.split("/").pop();
    item.append(element("span", path), button);
    return item;
  }

  cause(problem) {
    const named = (item) => `${problem.file}#`.startsWith(`${item.dataset.name}#`);
    const item = problem.role ? null : [...this.root.querySelectorAll(".files li[data-name]")].find(named);
    const slot = item?.closest(".slot") ?? this.root.querySelector(`[data-role="${problem.role}"]`);
    const [control, field] = super.cause(problem);
    if (control && item) reveal(item);
    if (slot) return [control ?? slot.querySelector("input"), item ?? slot];
    return [control, field];
  }

  replaceForm(html, edits) {
    const place = this.part("form");
    const open = [...place.querySelectorAll("details[open]")].map((details) => details.id);
    const focused = place.contains(document.activeElement) && document.activeElement.id;
    place.innerHTML = this.formHtml = html;
    this.fill(edits);
    for (const id of open) document.getElementById(id)?.setAttribute("open", "");
    if (focused) document.getElementById(focused)?.focus();
  }

  // Read the case, and remake the form for it. True if it can be planned.
  async check() {
    const setup = this.setup();
    const turn = (this.turn = {});
    this.checked = null;
    const news = await this.run("/api/checks", setup, "Reading…", (name, html) => {
      if (name === "understood") this.place(name, html);
      else if (html !== this.formHtml) this.replaceForm(html, { ...this.carried, ...this.edits() });
    });
    if (turn !== this.turn) return false;
    const understood = this.part("understood");
    understood.hidden = !news;
    if (news) {
      this.carried = {};
      this.checked = JSON.stringify(this.setup());
      understood.open ||= !this.shown;
      this.part("case-name").textContent = `· ${this.part("title").textContent}`;
      this.say("Ready. Check the settings, then press Plan.");
    }
    this.refresh();
    return Boolean(news);
  }

  async answer() {
    await this.opening;
    if (this.wanting()) {
      const data = this.root.querySelector("#data");
      data.open = true;
      data.scrollIntoView({ block: "nearest" });
      return this.say(this.wanting());
    }
    this.asked = JSON.stringify(this.question());
    if (this.checked !== JSON.stringify(this.setup()) && !(await this.check())) return;
    await super.answer();
  }

  async answered() {
    if (this.fold) {
      const data = this.root.querySelector("#data");
      data.open &&= data.contains(document.activeElement);
      this.part("understood").open = this.fold = false;
    }
    super.answered();
    this.refresh();
    if (!this.kept) return;
    const [first, second] = [this.kept, this.shown.id];
    const place = this.part("differences");
    const waiting = "This plan is kept. Change a setting, and the two will be shown side by side.";
    place.replaceChildren(element("p", first === second ? waiting : "Comparing…"));
    if (first === second) return;
    try {
      const { html } = await get(`/page/differences?${new URLSearchParams({ first, second })}`);
      if (first === this.kept && second === this.shown?.id) place.innerHTML = html;
    } catch (error) {
      if (second === this.shown?.id) place.replaceChildren(element("p", error.message));
    }
  }
}
