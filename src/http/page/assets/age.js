// Says how old each result has become, so that one in a forgotten tab does not pass for current.
// The age is counted from the page's arrival, as the browser's clock may differ from the gateway's.
const UNITS = [
  ['day', 86_400_000],
  ['hour', 3_600_000],
  ['minute', 60_000],
];
const UPDATE_EVERY_MS = 5000;
const arrivedMs = Date.now();
const words = new Intl.RelativeTimeFormat('en');

function showAge() {
  const ageMs = Date.now() - arrivedMs;
  const [unit, unitMs] = UNITS.find(([, ms]) => ageMs >= ms) ?? [];
  if (!unit) return;
  for (const pill of document.querySelectorAll('.age')) {
    pill.textContent = words.format(-Math.floor(ageMs / unitMs), unit);
    pill.className = 'age pill warn';
  }
}

setInterval(showAge, UPDATE_EVERY_MS);
document.addEventListener('visibilitychange', showAge);
