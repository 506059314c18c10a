// Makes the Copy button of each block of text work.
const SHOWN_MS = 2000;

async function copy(block) {
  getSelection().selectAllChildren(block);
  try {
    await navigator.clipboard.writeText(block.textContent);
    return true;
  } catch {
    // A page that came over plain HTTP from another machine has no `navigator.clipboard`.
    return document.execCommand('copy');
  }
}

for (const button of document.querySelectorAll('.snippet button')) {
  const snippet = button.closest('.snippet');
  const status = snippet.querySelector('[role=status]');
  button.hidden = false;
  button.addEventListener('click', async () => {
    const isCopied = await copy(snippet.querySelector('pre'));
    status.textContent = isCopied ? 'Copied' : 'Selected: press Ctrl+C';
    if (isCopied) setTimeout(() => status.replaceChildren(), SHOWN_MS);
  });
}
