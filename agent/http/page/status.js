"use strict";

const refreshMs = 1000;
const requestTimeoutMs = 3000;

// Strings become text nodes, so no name or message is ever read as markup.
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children.filter(Boolean));
  return made;
}

// Leaves an unchanged part alone, so that a selection in it survives.
function show(id, ...children) {
  const part = document.getElementById(id);
  const next = element("div", "", ...children);
  if (next.innerHTML !== part.innerHTML) {
    part.replaceChildren(...next.childNodes);
  }
}

function size(bytes) {
  const units = ["B", "kB", "MB", "GB", "TB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  return `${Math.round(bytes / 1024 ** power)} ${units[power]}`;
}

const seconds = (ms) => `${(ms / 1000).toFixed(2)} s`;
const utc = (time) => `${time.slice(0, 19).replace("T", " ")} UTC`;
const streams = (member) => member.replication_state === "streaming";

function health(member) {
  if (!member.heard) {
    const since = member.last_heard_ms ? ` for ${Math.round(member.last_heard_ms / 1000)} s` : "";
    return ["bad", `agent not heard${since}`];
  }
  if (member.role === "witness") {
    return ["plain", "witness"];
  }
  if (member.state !== "running") {
    return ["bad", `database ${member.state}`];
  }
  if (member.role === "primary") {
    return member.writable ? ["good", "primary"] : ["bad", "primary without the right to write"];
  }
  if (member.role === "replica") {
    return [streams(member) && !member.replay_paused ? "good" : "warn", "standby"];
  }
  return ["warn", member.role];
}

function verdict(cluster) {
  const isWhole = cluster.members.every((member) => ["good", "plain"].includes(health(member)[0]));
  const readyTone = isWhole && !cluster.warnings.length ? "good" : "warn";
  const headline = cluster.failover_ready
    ? `A failover would succeed now, most likely to ${cluster.successor}.`
    : "A failover would not succeed now.";
  const remarks = [...cluster.obstacles, cluster.activity, ...cluster.warnings];
  if (cluster.failover_ready && !isWhole) {
    remarks.push("Not every node is healthy.");
  }
  return element("div", `card ${cluster.failover_ready ? readyTone : "bad"}`, element("strong", "", headline),
    ...remarks.filter(Boolean).map((remark) => element("p", "", remark)));
}

function nodeCard(member, cluster) {
  const [tone, state] = health(member);
  const facts = [
    member.state === "running" && `timeline ${member.timeline}`,
    member.vip && `VIP ${member.vip}`,
    member.name === cluster.coordinator && "coordinator",
    member.upstream && !cluster.members.some((other) => other.name === member.upstream) && `from ${member.upstream}`,
    member.problem,
  ];
  return element("div", `card node ${tone}`, element("b", "", member.name), element("p", "state", state),
    element("small", "", facts.filter(Boolean).join(" · ")));
}

function link(member) {
  const lag = member.lag === undefined ? "" : `${size(member.lag)} behind`;
  if (!streams(member)) {
    return element("div", "link bad", element("span", "", member.heard ? "not streaming" : "unknown"));
  }
  const words = [member.replay_paused ? "replay paused" : member.sync_state, lag].filter(Boolean).join(", ");
  return element("div", `link ${member.replay_paused ? "warn" : "good"}`, element("span", "", words));
}

// Each member is drawn once, even if standbys stream from each other in a ring.
function replicationTrees(cluster) {
  const undrawn = new Set(cluster.members);
  function tree(member) {
    undrawn.delete(member);
    const branches = [...undrawn].filter((other) => other.upstream === member.name)
      .map((follower) => element("div", "branch", link(follower), tree(follower)));
    return element("div", "tree", nodeCard(member, cluster), branches.length && element("div", "followers", ...branches));
  }
  const rank = (member) => (member.role === "primary" ? 0 : 1) + (member.upstream ? 2 : 0);
  return [...cluster.members].sort((a, b) => rank(a) - rank(b)).map((member) => undrawn.has(member) && tree(member));
}

function groupsByNode(groups) {
  const tone = (group) => ({ started: "good", disabled: "plain", failed: "bad" })[group.state] ?? "warn";
  const line = (group) => element("p", tone(group), `${group.name} `, element("span", "state", group.state));
  return [...new Set(groups.map((group) => group.node))].sort().map((node) =>
    element("div", "card node plain", element("b", "", node || "Nowhere"),
      ...groups.filter((group) => group.node === node).map(line)));
}

function timeline(operation) {
  const times = operation.steps.map((step) => Date.parse(step.at));
  const total = times.at(-1) - times[0];
  const share = (ms) => `${(100 * ms) / Math.max(total, 1)}%`;
  const rows = operation.steps.map((step, index) => {
    const bar = element("div", "bar");
    bar.style.marginLeft = share(times[index] - times[0]);
    bar.style.width = share((times[index + 1] ?? times[index]) - times[index]);
    return element("tr", "", element("td", "", `+${seconds(times[index] - times[0])}`), element("td", "", step.name),
      element("td", "track", bar), element("td", "", element("small", "", step.detail)));
  });
  const tone = { succeeded: "good", running: "warn", cancelled: "bad" }[operation.outcome];
  const title = `${operation.kind} from ${operation.from}${operation.to && ` to ${operation.to}`}`;
  return element("div", `card ${tone}`, element("b", "", title), " ", element("span", "state", operation.outcome), " ",
    rows.length && element("small", "", `${utc(operation.steps[0].at)}, ${seconds(total)}`),
    element("p", "", operation.reason), element("table", "", ...rows));
}

function draw(cluster, history) {
  document.title = `${cluster.scope}: ${cluster.failover_ready ? "ready" : "not ready"}`;
  show("name", cluster.scope);
  show("source", `as ${cluster.seen_by} saw it at ${utc(cluster.taken_at)}`);
  show("verdict", verdict(cluster));
  show("nodes", ...replicationTrees(cluster));
  show("groups", ...groupsByNode(cluster.groups));
  document.getElementById("services").hidden = !cluster.groups.length;
  show("history", ...history.map(timeline).reverse(), !history.length && element("small", "", "None so far."));
}

async function load(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(requestTimeoutMs) });
  if (!response.ok) {
    throw new Error(await response.text());
  }
  return response.json();
}

async function refresh() {
  const stale = document.getElementById("stale");
  try {
    draw(...await Promise.all([load("cluster"), load("history")]));
    stale.hidden = true;
  } catch (error) {
    stale.textContent = `This page is stale: the agent does not answer (${error.message.trim()}). Try another node.`;
    stale.hidden = false;
    document.title = "Stale";
  }
  setTimeout(refresh, refreshMs);
}

refresh();
