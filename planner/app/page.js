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
// The answer that is shown: the inputs and the job that it is from, its files, and what was said with it.
let shown = null;
// An answer to a request counts only while its turn is the latest of its kind.
const turns = { form: 0, run: 0, read: 0 };
const busy = { run: false, read: false };

function blankSheet() {
  return { values: {}, examples: [], file: {}, upload: null, reading: null, job: null, asked: null, remarks: {}, answers: 0, follows: false };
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
  const isStale = !!shown && shown.inputs !== inputsNow();
  const isCurrent = !!shown && !isStale;
  $("#stale").hidden = !isStale;
  $("#answer").classList.toggle("is-stale", isStale);
  $("#empty").hidden = !!shown;
  $("#repeat").hidden = !isCurrent;
  $("#copy").disabled = !isCurrent;
  $("#copy").textContent = shown && !$("#answer .paragraph") ? "Copy the answer" : "Copy the paragraph";
  const isGrowing = busy.run && shown?.job === sheet?.job;
  for (const button of all("[data-download]")) {
    button.disabled = !isCurrent || isGrowing;
    button.hidden = "ifAny" in button.dataset && !shown?.files.includes(button.dataset.download);
  }
  $("#replaced").hidden = !sheet?.before;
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

// Say what belongs to the answer that is shown, in place of any error.
function announce() {
  tell(shown.remarks, false, false);
  $("#error").textContent = shown.warnings.join(" ");
  say($("#answer .answer strong").textContent);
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
    if (status.html) show(status);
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

async function showRun(turn, { job, asked, remarks = {} }, wasAsked) {
  let isFirst = true;
  const status = await watch("run", turn, job, ({ html, files, repeat, warnings }) => {
    $("#answer").innerHTML = html;
    $("#command").textContent = repeat.command;
    $("#python").textContent = repeat.python;
    shown = { inputs: asked, job, files, remarks, warnings };
    refresh();
    const isBeside = getComputedStyle($("#result")).position === "sticky";
    if (isFirst && wasAsked && !isBeside) $("#result").scrollIntoView();
    isFirst = false;
  });
  if (!status) return;
  if (status.error) throw { error: status.error, fields: status.field ? { [status.field]: status.error } : {} };
  if (status.is_cancelled) return say("Cancelled.");
  shown.warnings = status.warnings;
  // A model's first answer includes its compiling, and so says little of the next.
  sheet.follows = sheet.answers++ === 0 || status.seconds < QUICK_SECONDS;
  followTheFields();
}

function calculate(wasAsked) {
  clearTimeout(pause);
  let asked = null;
  const work = async (turn) => {
    while (busy.read && turn === turns.run) await sleep(POLL_MS);
    if (turn !== turns.run) return;
    const own = sheet;
    asked = inputsNow();
    const values = formEntries();
    const started = await ask("run", { values, is_example: isExample(), reading: own.reading, replaces: own.job });
    if (turn !== turns.run) return cancelJob(started.job);
    Object.assign(own, { job: started.job, asked, remarks: started.remarks });
    $("#error").textContent = "";
    tell(started.remarks, false, false);
    save();
    await showRun(turn, own, wasAsked);
  };
  return during("run", work, (failure) => {
    cancelJob(sheet.job);
    if (asked === inputsNow()) fail(failure, wasAsked);
    else followTheFields();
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

// Announce the answer if it is that of the fields as they are now. Otherwise ask for theirs, or say how to.
function followTheFields() {
  clearTimeout(pause);
  if (shown?.inputs === inputsNow()) return announce();
  const follows = shown && sheet.follows && !$("textarea");
  if (follows) pause = setTimeout(() => calculate(false), PAUSE_MS);
  say(shown && !follows ? "Press Calculate to update the answer." : "");
}

function changed() {
  // A run for other numbers can no longer be of use, once the fields are back at those of the answer.
  if (busy.run && shown?.inputs === inputsNow() && sheet.asked !== shown.inputs) {
    stop();
    Object.assign(sheet, { job: shown.job, asked: shown.inputs, remarks: shown.remarks });
  }
  refresh();
  if (!busy.run || (shown && sheet.follows && shown.inputs !== inputsNow())) followTheFields();
}

// An error goes as soon as its own field is edited. One that stands alone may be about any field, so it goes too.
function withdrawError(input) {
  const invalid = all("#fields .invalid").filter((field) => field.dataset.field !== "upload");
  for (const field of invalid.filter((each) => invalid.length === 1 || each.contains(input))) {
    field.classList.remove("invalid");
    field.querySelector(".said").textContent = "";
    field.querySelector("input, select, textarea").ariaInvalid = null;
  }
  $("#error").textContent = "";
}

function read(file) {
  const work = async (turn) => {
    const [own, replaces] = [sheet, sheet.reading];
    own.reading = null;
    tell({}, false, false);
    if (file) {
      // A corrected file keeps the choices that were made for it.
      Object.assign(own, { upload: null, file: file.name === own.fileName ? own.file : {}, fileName: file.name });
      refresh();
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
    const status = await watch("read", turn, job, ({ html }) => $("#reading") && replace($("#reading"), html));
    if (!status) return;
    if (status.error) throw status;
    tell({ upload: status.warnings.join(" ") }, false, false);
    changed();
    if ($("#reading .problem")) say("The file needs your attention.");
    else if (!$("#status").textContent) say("The file was read.");
  };
  return during("read", work, ({ error }) => fail({ fields: { upload: error } }, false));
}

// Show a model's fields. Those that mean the same as in the form `before` it take their entries from there.
async function showFields(model, before) {
  const turn = ++turns.form;
  const values = kept.sheets[`${question} ${model}`]?.values;
  const form = await request("form", { question, model, values, before });
  if (turn !== turns.form) return false;
  const old = sheet;
  kept.models[question] = form.model;
  sheet = kept.sheets[`${question} ${form.model}`] ??= blankSheet();
  if (before) {
    const isCarried = (name) => name in form.carried;
    Object.assign(sheet.values, form.carried);
    sheet.examples = [...sheet.examples.filter((name) => !isCarried(name)), ...old.examples.filter(isCarried)];
    sheet.isTyped ||= old.isTyped;
    if (old.upload) Object.assign(sheet, { upload: old.upload, fileName: old.fileName });
  }
  replace($("#fields"), form.html);
  $("#fields").dataset.model = form.model;
  $("#load-example").hidden = !form.model;
  if ($("#upload") && sheet.upload) read();
  return true;
}

// Show a model's form in place of whatever was there, with its own last answer if the server still has it.
async function showModel(model, before) {
  stop();
  shown = null;
  $("#answer").replaceChildren();
  $("#error").textContent = "";
  say("");
  try {
    if (!(await showFields(model, before))) return;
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
  shown = null;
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
// What the visitor had typed there is kept, so that it can be put back.
function fill(name, model, values, areExamples) {
  const examples = areExamples ? Object.keys(values).filter((key) => /\d/.test(values[key]) && !/^(as|measure|claim)\b/.test(key)) : [];
  const old = kept.sheets[`${name} ${model}`];
  const before = old?.isTyped ? { ...old, before: null } : old?.before;
  kept.models[name] = model;
  kept.sheets[`${name} ${model}`] = { ...blankSheet(), values, examples, before };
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
  const what = paragraph ? "The paragraph" : "The answer";
  const parts = paragraph ? all("p", paragraph) : all("#answer .answer");
  try {
    await navigator.clipboard.writeText(parts.map((each) => each.textContent.trim()).join("\n\n"));
    say(`${what} is copied.`);
  } catch {
    // A browser gives the clipboard only to a page on its own machine, or one that is encrypted.
    getSelection().selectAllChildren(paragraph ?? parts[0]);
    say(document.execCommand("copy") ? `${what} is copied.` : `${what} is selected. Copy it with Ctrl-C.`);
  }
}

async function download(name) {
  const response = await fetch(`jobs/${shown.job}/${name}`).catch(() => null);
  if (!response?.ok) return fail({ error: "This result is no longer kept. Calculate it again." }, false);
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(await response.blob()), download: name }).click();
}

function onEntry({ target, type }) {
  // Text counts as it is typed, and anything else once it is chosen.
  const isText = target.matches("input[type=text], textarea") && !target.closest("#reading");
  if (type !== (isText ? "input" : "change")) return;
  if (target.closest("#finding")) return showModel(target.value, { model: kept.models[question], values: sheet.values });
  Object.assign(sheet, { isTyped: true, before: null });
  if (target.id === "upload") {
    const [file] = target.files;
    // A browser reports no change if the file that is chosen has the name of the last one.
    target.value = "";
    return file && read(file);
  }
  withdrawError(target);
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
  stop();
  fill(question, kept.models[question], await ask("example", {}), true);
  showModel(kept.models[question]);
});
$("#clear").addEventListener("click", () => {
  stop();
  fill(question, kept.models[question], {}, false);
  showModel(kept.models[question]);
});
$("#undo").addEventListener("click", () => {
  stop();
  kept.sheets[`${question} ${kept.models[question]}`] = sheet.before;
  showModel(kept.models[question]);
  $("#question").focus();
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
