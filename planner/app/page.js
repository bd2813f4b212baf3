// The page keeps what is typed, asks the server for forms and jobs, and shows what comes back. It knows no model.

const POLL_MS = 200;
const PAUSE_MS = 600;
// The answer follows the fields by itself while it comes within this time.
const QUICK_SECONDS = 4;
const STORE = "study-planner 1";

const $ = (selector) => document.querySelector(selector);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

// For each question its model, and for each question and model a sheet: the entries, the upload and the last job.
const kept = JSON.parse(sessionStorage.getItem(STORE) ?? '{"models": {}, "sheets": {}}');
let question = "";
let sheet = null;
let pause = null;
// An answer to a request counts only while its turn is the latest of its kind.
const turns = { form: 0, run: 0, read: 0 };
const busy = { run: false, read: false };

function blankSheet() {
  return { values: {}, examples: [], file: {}, upload: null, reading: null, job: null, asked: null, answers: 0, follows: false };
}

function save() {
  try {
    sessionStorage.setItem(STORE, JSON.stringify(kept));
  } catch {
    say("This form is too large to be kept over a reload.");
  }
}

async function request(path, body, method = "POST") {
  let response;
  try {
    response = await fetch(path, { method, body: body instanceof Blob || !body ? body : JSON.stringify(body) });
  } catch {
    throw { error: "The planner does not answer. Is it still running?" };
  }
  const answer = await response.json().catch(() => ({ error: "The planner refused the request." }));
  if (!response.ok) throw answer;
  return answer;
}

const ask = (path, more) => request(path, { question, model: kept.models[question], ...more });

function entriesOf(inputs) {
  const found = {};
  for (const input of inputs) {
    if ("several" in input.dataset) (found[input.name] ??= []).push(...(input.checked ? [input.value] : []));
    else found[input.name] = input.type === "checkbox" ? input.checked : input.value;
  }
  return found;
}

const formEntries = () => entriesOf(all("#fields [name]").filter((input) => !input.closest("#finding, #reading")));
const isExample = () => sheet.examples.some((name) => name in formEntries());

// All that an answer depends on, so that it can be told whether it is still the form's.
const inputsNow = () => JSON.stringify([formEntries(), isExample(), $("#upload") && [sheet.upload, sheet.file]]);

function say(text) {
  $("#status").textContent = text;
}

// Replace some HTML, and leave the focus and what is unfolded as they were.
function replace(element, html) {
  const focused = element.contains(document.activeElement) && document.activeElement.id;
  const unfolded = all("details[open][id]", element).map((details) => details.id);
  element.innerHTML = html;
  for (const id of unfolded) document.getElementById(id)?.setAttribute("open", "");
  const again = focused && document.getElementById(focused);
  again?.closest?.("details")?.setAttribute("open", "");
  again?.focus?.();
}

function refresh() {
  const hasAnswer = $("#answer").childElementCount > 0;
  const isStale = hasAnswer && $("#answer").dataset.inputs !== inputsNow();
  $("#stale").hidden = !isStale;
  $("#answer").classList.toggle("is-stale", isStale);
  $("#empty").hidden = hasAnswer;
  $("#copy").disabled = isStale || !$("#answer .paragraph");
  for (const button of all("[data-download]")) button.disabled = isStale || !hasAnswer || !$("#answer").dataset.job;
  const isBusy = busy.run || busy.read;
  if (!isBusy && document.activeElement === $("#cancel")) $("#calculate").focus();
  $("#cancel").hidden = $("#progress").hidden = !isBusy;
  $("#example").hidden = !isExample();
  for (const field of all("#fields [data-field]")) {
    field.classList.toggle("is-example", sheet.examples.includes(field.dataset.field));
  }
  const filled = all("#more input").filter((input) => (input.type === "text" ? input.value && !input.ariaRequired : input.checked));
  if ($("#more-count")) $("#more-count").textContent = filled.length ? `(${filled.length} filled in)` : "";
  save();
}

// Put a message beside each field that it names. Errors take the focus only if the visitor asked for the answer.
function tell(messages, areErrors, takesFocus) {
  for (const field of all("#fields [data-field]").filter((each) => !each.closest("#reading"))) {
    const message = messages[field.dataset.field] ?? "";
    field.querySelector(".said").textContent = message;
    field.classList.toggle("invalid", areErrors && !!message);
    field.querySelector("input, select, textarea").ariaInvalid = areErrors && message ? "true" : null;
    if (message) field.closest("details")?.setAttribute("open", "");
  }
  if (takesFocus) $("#fields .invalid")?.querySelector("input, select, textarea").focus();
}

function fail({ error = "Something went wrong in the page.", fields = {} }, takesFocus) {
  const isPlaced = Object.keys(fields).length > 0;
  tell(fields, true, takesFocus);
  $("#error").textContent = isPlaced ? "" : error;
  say(isPlaced ? "Check the marked fields." : "There is no answer.");
  if (takesFocus && !isPlaced) $("#result").scrollIntoView({ block: "nearest" });
}

// Follow a job to its end, and give its last status, or null if another has taken its turn.
async function watch(kind, turn, job, show) {
  for (let seen = 0; ; await sleep(POLL_MS)) {
    const status = await request(`jobs/${job}?seen=${seen}`, null, "GET");
    if (turn !== turns[kind]) return null;
    seen = status.version;
    if (status.html) show(status.html);
    if (status.has_ended) return status;
    if (status.share) $("#progress").value = status.share;
    if ($("#status").textContent !== `${status.doing}…`) say(`${status.doing}…`);
  }
}

// Do one run or one reading, under the progress bar.
async function during(kind, work, onFailure) {
  const turn = ++turns[kind];
  busy[kind] = true;
  $("#progress").removeAttribute("value");
  refresh();
  try {
    await work(turn);
  } catch (failure) {
    if (turn === turns[kind]) onFailure(failure);
  }
  if (turn === turns[kind]) {
    busy[kind] = false;
    refresh();
  }
}

async function showRun(turn, { job, asked }, wasAsked) {
  let isFirst = true;
  const status = await watch("run", turn, job, (html) => {
    $("#answer").innerHTML = html;
    Object.assign($("#answer").dataset, { inputs: asked, job: "" });
    refresh();
    const isBeside = getComputedStyle($("#result")).position === "sticky";
    if (isFirst && wasAsked && !isBeside) $("#result").scrollIntoView();
    isFirst = false;
  });
  if (!status) return;
  if (status.error) throw { error: status.error, fields: status.field ? { [status.field]: status.error } : {} };
  if (status.is_cancelled) return say("Cancelled.");
  $("#answer").dataset.job = job;
  $("#error").textContent = status.warnings.join(" ");
  // A model's first answer includes its compiling, and so says little of the next.
  sheet.follows = sheet.answers++ === 0 || status.seconds < QUICK_SECONDS;
  say($("#answer .answer strong").textContent);
}

function calculate(wasAsked) {
  clearTimeout(pause);
  const work = async (turn) => {
    while (busy.read && turn === turns.run) await sleep(POLL_MS);
    if (turn !== turns.run) return;
    const [own, asked] = [sheet, inputsNow()];
    const values = formEntries();
    const started = await ask("run", { values, is_example: isExample(), reading: own.reading, replaces: own.job });
    if (turn !== turns.run) return cancelJob(started.job);
    Object.assign(own, { job: started.job, asked });
    $("#error").textContent = "";
    tell(started.remarks, false, false);
    save();
    await showRun(turn, own, wasAsked);
  };
  return during("run", work, (failure) => {
    cancelJob(sheet.job);
    fail(failure, wasAsked);
  });
}

function cancelJob(job) {
  if (job) request(`jobs/${job}`, null, "DELETE").catch(() => {});
}

function stop() {
  clearTimeout(pause);
  for (const [kind, job] of [["run", sheet?.job], ["read", sheet?.reading]]) {
    if (busy[kind]) cancelJob(job);
    turns[kind]++;
    busy[kind] = false;
  }
}

function changed() {
  clearTimeout(pause);
  refresh();
  if (!$("#answer").childElementCount || $("#answer").dataset.inputs === inputsNow()) return;
  const follows = sheet.follows && !$("textarea");
  if (follows) pause = setTimeout(() => calculate(false), PAUSE_MS);
  if (!busy.run) say(follows ? "" : "Press Calculate to update the answer.");
}

function read(file) {
  const work = async (turn) => {
    const [own, replaces] = [sheet, sheet.reading];
    own.reading = null;
    tell({}, false, false);
    if (file) {
      Object.assign(own, { upload: null, file: {} });
      $("#reading").innerHTML = "";
      const most = Number(document.body.dataset.mostBytes);
      if (file.size > most) throw { error: `${file.name} is over the limit of ${most / 1e6} MB.` };
      say("Sending the file…");
      own.upload = (await request(`upload?name=${encodeURIComponent(file.name)}`, file)).upload;
    }
    if (turn !== turns.read) return;
    const { job } = await ask("read", { upload: own.upload, values: own.file, replaces });
    if (turn !== turns.read) return cancelJob(job);
    own.reading = job;
    const status = await watch("read", turn, job, (html) => $("#reading") && replace($("#reading"), html));
    if (!status) return;
    if (status.error) throw status;
    tell({ upload: status.warnings.join(" ") }, false, false);
    say($("#reading .problem") ? "The file needs your attention." : "The file was read.");
    changed();
  };
  return during("read", work, ({ error }) => fail({ fields: { upload: error } }, false));
}

async function showFields(model) {
  const turn = ++turns.form;
  const values = kept.sheets[`${question} ${model}`]?.values;
  const form = await request("form", { question, model, values });
  if (turn !== turns.form) return false;
  kept.models[question] = form.model;
  sheet = kept.sheets[`${question} ${form.model}`] ??= blankSheet();
  replace($("#fields"), form.html);
  $("#fields").dataset.model = form.model;
  $("#load-example").hidden = !form.model;
  if ($("#upload") && sheet.upload) read();
  return true;
}

// Show a model's form in place of whatever was there, with its own last answer if the server still has it.
async function showModel(model) {
  stop();
  $("#answer").replaceChildren();
  $("#error").textContent = "";
  say("");
  try {
    if (!(await showFields(model))) return;
  } catch (failure) {
    delete kept.models[question];
    return fail(failure, false);
  }
  refresh();
  if (sheet.job) during("run", (turn) => showRun(turn, sheet, false), () => say(""));
}

async function route() {
  const link = all("[data-question]").find((each) => each.hash === location.hash);
  $("#home").hidden = !!link;
  $("#work").hidden = !link;
  const title = link?.querySelector("strong").textContent;
  document.title = link ? `${title} – Study planner` : "Study planner";
  if (!link) {
    stop();
    if (question) $("#home h1").focus();
    return;
  }
  question = link.dataset.question;
  $("#question").textContent = title;
  $("#fields").replaceChildren();
  $("#question").focus();
  await showModel(kept.models[question]);
}

// Start a question's sheet afresh with some entries. Those of an example are marked, but for its choices.
function fill(name, model, values, areExamples) {
  const examples = areExamples ? Object.keys(values).filter((key) => /\d/.test(values[key]) && !/^(as|measure|claim)\b/.test(key)) : [];
  kept.models[name] = model;
  kept.sheets[`${name} ${model}`] = { ...blankSheet(), values, examples };
}

async function open(path, file) {
  try {
    const opened = await request(path, file);
    fill(opened.question, opened.model, opened.values, !file);
    $("#open-error").textContent = "";
    location.hash = opened.question;
  } catch ({ error }) {
    $("#open-error").textContent = error;
  }
}

async function copy() {
  const paragraph = $("#answer .paragraph");
  try {
    await navigator.clipboard.writeText(all("p", paragraph).map((each) => each.textContent).join("\n\n"));
    say("The paragraph is copied.");
  } catch {
    // A browser gives the clipboard only to a page on its own machine, or one that is encrypted.
    getSelection().selectAllChildren(paragraph);
    say(document.execCommand("copy") ? "The paragraph is copied." : "The paragraph is selected. Copy it with Ctrl-C.");
  }
}

async function download(name) {
  const response = await fetch(`jobs/${$("#answer").dataset.job}/${name}`).catch(() => null);
  if (!response?.ok) return fail({ error: "This result is no longer kept. Calculate it again." }, false);
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(await response.blob()), download: name }).click();
}

function onEntry({ target, type }) {
  // Text counts as it is typed, and anything else once it is chosen.
  const isText = target.matches("input[type=text], textarea") && !target.closest("#reading");
  if (type !== (isText ? "input" : "change")) return;
  if (target.id === "upload") return target.files[0] && read(target.files[0]);
  if (target.closest("#finding")) return showModel(target.value);
  if (target.closest("#reading")) {
    sheet.file = entriesOf(all("#reading [name]"));
    return read();
  }
  sheet.values[target.name] = formEntries()[target.name];
  sheet.examples = sheet.examples.filter((name) => name !== target.name);
  if ("reshapes" in target.dataset) showFields(kept.models[question]).then(changed, (failure) => fail(failure, false));
  else changed();
}

for (const type of ["input", "change"]) $("#fields").addEventListener(type, onEntry);
$("#form").addEventListener("submit", (event) => {
  event.preventDefault();
  calculate(true);
});
$("#cancel").addEventListener("click", () => {
  stop();
  sheet.follows = false;
  say("Cancelled.");
  refresh();
});
$("#load-example").addEventListener("click", async () => {
  const isTyped = Object.keys(sheet.values).some((name) => sheet.values[name] && !sheet.examples.includes(name) && $(`input[name="${name}"]`));
  if (isTyped && !confirm("Replace your entries with an example?")) return;
  stop();
  fill(question, kept.models[question], await ask("example", {}), true);
  showModel(kept.models[question]);
});
$("#clear").addEventListener("click", () => {
  stop();
  fill(question, kept.models[question], {}, false);
  showModel(kept.models[question]);
});
$("#adopt").addEventListener("click", () => {
  sheet.examples = [];
  $("#question").focus();
  changed();
});
$("#open").addEventListener("change", async ({ target }) => {
  if (target.files[0]) await open("open", target.files[0]);
  target.value = "";
});
$("#open-worked").addEventListener("click", () => open(`open?example=${encodeURIComponent($("#worked").value)}`, null));
$("#copy").addEventListener("click", copy);
for (const button of all("[data-download]")) button.addEventListener("click", () => download(button.dataset.download));
addEventListener("hashchange", route);
route();
