// Talking to the server. Every failure becomes a Failure, with problems that can be shown.

export class Failure extends Error {
  constructor(problems, status = 0) {
    super(problems[0].message);
    Object.assign(this, { problems, status });
  }
}

async function exchange(path, options) {
  try {
    const response = await fetch(path, options);
    return { ...(await response.json()), code: response.status };
  } catch {
    const message = "vaxplan does not answer. Check that vaxplan serve is still running.";
    throw new Failure([{ message }]);
  }
}

function checked(reply) {
  if (reply.code >= 400) throw new Failure(reply.problems, reply.code);
  return reply;
}

export async function get(path) {
  return checked(await exchange(path));
}

export async function post(path, body) {
  return checked(await exchange(path, { method: "POST", body }));
}

// One job on the server, followed until it ends or is cancelled.
export class Job {
  id = null;
  cancelled = false;

  // Gives the last news of the job, or null if it was cancelled.
  async follow(path, body, onNews) {
    let news = await exchange(`${path}?wait=0`, {
      method: "POST",
      body: JSON.stringify(body),
      headers: { "Content-Type": "application/json" },
    });
    this.id = news.id;
    if (this.cancelled) this.cancel();
    for (let after = -1; this.id && !this.cancelled; after = news.version) {
      news = await exchange(`/page/jobs/${this.id}?after=${after}`);
      if (this.cancelled || !news.state) break;
      onNews(news);
      if (!["queued", "working"].includes(news.state)) break;
    }
    if (this.cancelled) return null;
    if (news.state === "cancelled") throw new Failure([{ message: "vaxplan stopped this job." }]);
    return checked(news);
  }

  cancel() {
    this.cancelled = true;
    if (this.id) exchange(`/api/jobs/${this.id}`, { method: "DELETE", keepalive: true }).catch(() => {});
  }
}
