// Picks out one job, lists its steps, and scrolls to the one that is asked for.
const [find, route] = ["find", "route"].map(id => document.getElementById(id));
const [chart, view] = [".gantt", ".scroll"].map(name => document.querySelector(name));
const jobs = [...chart.querySelectorAll(".job")], hint = route.textContent;
let middle = 0;

function centre(step) {
  const box = step.querySelector(".bar").getBoundingClientRect(), frame = view.getBoundingClientRect();
  view.scrollLeft += box.left + Math.min(box.width, frame.width / 2) / 2 - frame.left - frame.width / 2;
}

function follow(job) {
  for (const each of jobs) each.classList.toggle("found", each === job);
  chart.classList.toggle("following", Boolean(job));
  route.textContent = job ? "" : find.value ? "No job has that name." : hint;
  for (const step of job ? job.querySelectorAll(":scope > g") : []) {
    const button = route.appendChild(document.createElement("button"));
    button.textContent = step.querySelector("title").textContent.split("\n").slice(0, 2).join("\n");
    button.onclick = () => centre(step);
  }
}

find.oninput = () => {
  const text = find.value.trim().toLowerCase(), name = job => job.dataset.job.toLowerCase();
  const job = text && (jobs.find(each => name(each) === text) || jobs.find(each => name(each).includes(text)));
  follow(job);
  if (job) centre(job.querySelector(":scope > g"));
};

chart.onclick = event => {
  const job = event.target.closest(".job");
  find.value = job ? job.dataset.job : "";
  follow(job);
};

for (const zoom of document.getElementsByName("zoom")) {
  zoom.labels[0].onpointerdown = zoom.onpointerdown = zoom.onkeydown = () => {
    middle = (view.scrollLeft + view.clientWidth / 2) / view.scrollWidth;
  };
  zoom.onchange = () => {
    const step = chart.querySelector(".found > g");
    if (step) centre(step);
    else view.scrollLeft = middle * view.scrollWidth - view.clientWidth / 2;
  };
}

const now = chart.querySelector(".now"), names = document.querySelector(".names");
if (now) view.scrollLeft = now.getBoundingClientRect().left - names.getBoundingClientRect().right - 40;
