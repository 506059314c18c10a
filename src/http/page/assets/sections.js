// A link such as `/#running` names a section without its page. The server never sees a fragment,
// so the browser has to find the page.
const PAGES = {
  './': ['warnings', 'fleet', 'connect'],
  coverage: ['coverage', 'explain'],
  activity: ['running', 'costliest', 'troubled', 'empty'],
};

function openPageOfSection() {
  const id = location.hash.slice(1);
  const page = Object.keys(PAGES).find((each) => PAGES[each].includes(id));
  const current = document.querySelector('header [aria-current]')?.getAttribute('href');
  if (page && current && page !== current) location.replace(`${page}#${id}`);
}

openPageOfSection();
addEventListener('hashchange', openPageOfSection);
