// The study that the page shows. The server holds it; this only asks for changes, one at a time.

import { ask } from "./dom.js";
import { Failure, Job, send } from "./server.js";

const OVERTAKEN = "It is shown as it now stands. Your last change was not made; make it again if it still applies.";

export class Study {
  state = null; // as the server describes it; null before the first change
  faults = []; // of the case as it stands
  problems = null; // of the last change, if it was refused
  notices = [];
  pending = 0; // changes and readings under way
  views = [];
  #queue = Promise.resolve();
  #shown = null; // the version that the forms are for
  #stop = null;
  #unsettled = false; // whether there is news for the views, once nothing is under way

  get path() {
    return `/api/studies/${this.state.id}`;
  }

  get idle() {
    return this.#queue;
  }

  tell(method, ...values) {
    for (const view of this.views) view[method]?.(...values);
  }

  // Do something to the study once all before it is done, and then show the result.
  // Gives true if it worked.
  act(words, action, { blame, quiet } = {}) {
    this.pending++;
    if (!quiet) this.tell("changing", words);
    this.#queue = this.#queue.then(async () => {
      const before = this.state;
      let failure = null;
      this.#stop = new AbortController();
      try {
        await action();
      } catch (error) {
        failure = await this.#recover(error, blame);
      }
      const moved = this.state?.id !== before?.id || this.state?.revision !== before?.revision;
      if (moved && !failure) this.notices = this.state?.notices ?? [];
      if (failure || moved || !quiet) this.problems = failure;
      history.replaceState(null, "", this.state ? `#${this.state.id}` : location.pathname);
      try {
        await this.#read();
      } catch (error) {
        this.problems ??= error;
      }
      this.pending--;
      this.#unsettled ||= Boolean(failure || moved || !quiet);
      if (this.#unsettled && !this.pending) {
        this.#unsettled = false;
        this.tell("settled");
      }
      this.tell("refresh");
      return !failure;
    });
    return this.#queue;
  }

  async #recover(error, blame) {
    if (!(error instanceof Failure)) {
      reportError(error);
      return new Failure([{ message: `A fault in the page: ${error.message}` }]);
    }
    if (error.status === 412) {
      this.state = await send("GET", this.path).catch(() => this.state);
      this.notices = [];
      this.tell("forgetDrafts"); // or they would hide the other change, and go with the next one
      return new Failure([{ message: `${error.message} ${OVERTAKEN}` }], 412);
    }
    if (error.status === 404 && this.state) {
      const gone = await send("GET", this.path).then(() => null, (failure) => failure);
      if (gone?.status === 404) {
        [this.state, this.notices] = [null, []];
        return gone;
      }
    }
    for (const problem of error.problems) blame?.(problem);
    return error;
  }

  // Fetch the forms and what was understood, unless they are for this version already.
  async #read() {
    const version = this.state ? `${this.state.id} ${this.state.version}` : null;
    if (version === this.#shown) return;
    // What was understood stays until there is news, so that its reader keeps their place.
    if (!this.#shown?.startsWith(`${this.state?.id} `)) this.tell("understood", "");
    [this.faults, this.#shown] = [[], null];
    if (!this.state) return this.tell("formed", null);
    const job = new Job();
    this.#stop = new AbortController();
    this.#stop.signal.addEventListener("abort", () => job.cancel());
    try {
      const read = await job.follow("/api/checks", { case: this.state.id }, (news) => {
        const panels = Object.fromEntries(news.panels);
        if ("plan" in panels) this.tell("formed", panels);
        if ("understood" in panels) this.tell("understood", panels.understood);
      });
      if (!read) throw new Failure([{ message: "Cancelled." }], -1);
    } catch (error) {
      this.tell("understood", "");
      if (error.status !== 422) throw error;
      this.faults = error.problems;
    }
    this.#shown = version;
  }

  cancel() {
    this.#stop?.abort();
  }

  async ensure() {
    this.state ??= await send("POST", "/api/studies");
  }

  async change(body) {
    await this.ensure();
    const { revision } = this.state;
    this.state = await send("POST", `${this.path}/changes`, { ...body, revision }, this.#stop.signal);
  }

  open(id) {
    return this.act("Opening…", async () => {
      this.state = id ? await send("GET", `/api/studies/${encodeURIComponent(id)}`) : null;
      this.tell("replaced");
    });
  }

  // Another tab may have changed it.
  look() {
    if (!this.state || this.pending) return;
    const { revision } = this.state;
    const looking = async () => {
      const state = this.state && (await send("GET", this.path));
      if (state && state.revision !== revision) state.notices = ["This study was changed elsewhere. It is shown as it now stands."];
      this.state = state;
    };
    this.act("", looking, { quiet: true });
  }

  step(way) {
    return this.act(way === "undo" ? "Undoing…" : "Redoing…", async () => {
      const change = this.state?.[way];
      if (!change) return;
      const state = await send("POST", `${this.path}/${way}`, { revision: this.state.revision });
      this.state = { ...state, notices: [`${way === "undo" ? "Undone" : "Done again"}: ${lower(change)}.`] };
      this.tell("forgetDrafts");
    });
  }

  // True unless the user would rather keep work that only this page holds.
  async mayLeave(action) {
    const { name, undo, example, rollout } = this.state ?? {};
    const untouched = !undo || (example && !Object.keys(rollout).length);
    const words = "This study has no name, so it is not kept. Name it first if you want it again.";
    return Boolean(name || untouched || (await ask(words, [action])));
  }

  async example(name) {
    const { name: named, undo, example } = this.state ?? {};
    const words = "Replace your tables and settings with this example? Undo brings them back.";
    if (!named && undo && !example && !(await ask(words, ["Open the example"]))) return;
    await this.act("Reading…", async () => {
      if (named) this.state = null; // a named study is left as it is
      await this.change({ example: name });
      if (named) this.state.notices = [`The example is a new study. “${named}” is kept, under Studies.`];
      this.tell("replaced");
    });
  }

  upload(role, files) {
    const blame = (problem) => Object.assign(problem, { role, file: problem.file ?? files[0].name });
    const uploading = async () => {
      const limit = Number(document.body.dataset.uploadLimit);
      if (files.reduce((size, file) => size + file.size, 0) > limit) {
        const message = `The upload is past the limit of ${limit / 1e6} MB. Zip it, or keep only the rows it needs.`;
        throw new Failure([{ message }], 413);
      }
      const whole = role === "case" || role === "rollout";
      const parts = files.map((file) => [whole ? "case" : "table", file]);
      let upload = await this.#store(parts);
      if (upload.case_files.length > 1) {
        const chosen = await ask("Which of its cases should be opened?", upload.case_files.slice(0, 12));
        if (!chosen) return;
        upload = await this.#store([...parts, ["case_file", chosen]]);
      }
      const before = this.state?.version;
      await this.change({ upload: upload.id, table: role });
      if (upload.case_file && this.state.version !== before) this.tell("replaced");
    };
    return this.act("Uploading…", uploading, { blame });
  }

  #store(parts) {
    const body = new FormData();
    for (const [name, value] of parts) body.append(name, value);
    return send("POST", "/api/cases", body, this.#stop.signal);
  }
}

export const lower = (label) => label[0].toLowerCase() + label.slice(1);
