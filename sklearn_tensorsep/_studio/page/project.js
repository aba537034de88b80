// The open project as the server last told it. Requests go one at a time, and so keep their order.
import { STOPPED, addressOf, request } from "./api.js";
import { showJob, showProblem, shownProblem } from "./notices.js";

const JOBS = { separate: "Separating", correct: "Updating the stems" };

export class Project extends EventTarget {
  // The events are "work" when the saved work has changed, and "status" after every answer.
  constructor() {
    super();
    this.queue = Promise.resolve();
    this.nWaiting = 0;
    this.poll();
  }

  open(id) {
    Object.assign(this, { id, version: "", work: null, job: null, problem: null, exports: {} });
    showJob(null);
    showProblem(null);
    this.dispatchEvent(new Event("work"));
    if (id) this.refresh();
  }

  refresh() {
    return this.send([], "GET");
  }

  act(action, body = {}) {
    showProblem(null);
    this.nWaiting++;
    this.dispatchEvent(new Event("status"));
    return this.send([action], "POST", body, () => this.nWaiting--);
  }

  send(path, method, body, onAnswer = () => {}) {
    const { id } = this;
    this.queue = this.queue.then(async () => {
      try {
        const address = `${addressOf(id, ...path)}?version=${this.version}`;
        const answer = await request(address, method, body).finally(onAnswer);
        if (id === this.id) this.take(answer);
      } catch (error) {
        if (id !== this.id) return;
        showJob(null);
        showProblem(error.message);
        // An edit is shown before it is saved, so one that failed must be taken back.
        if (method !== "GET") ["work", "status"].forEach((name) => this.dispatchEvent(new Event(name)));
      }
    });
    return this.queue;
  }

  take({ work, version, job, problem, exports }) {
    const isNews = problem !== this.problem;
    Object.assign(this, { version, job, problem, exports, work: work ?? this.work });
    if (shownProblem() === STOPPED) showProblem(null);
    if (isNews) showProblem(problem);
    const doing = job && (job.progress === null ? "Waiting" : (JOBS[job.kind] ?? "Exporting"));
    showJob(doing, job?.progress, () => this.act("cancel"));
    this.isUnshown ||= Boolean(work);
    // While edits are on their way, the page is ahead of this answer.
    if (this.isUnshown && !this.nWaiting) {
      this.isUnshown = false;
      this.dispatchEvent(new Event("work"));
    }
    this.dispatchEvent(new Event("status"));
  }

  async poll() {
    for (let tick = 0; ; tick++) {
      await new Promise((resolve) => setTimeout(resolve, 150));
      if (this.id && (this.job || tick % 15 === 0)) await this.refresh();
    }
  }
}
