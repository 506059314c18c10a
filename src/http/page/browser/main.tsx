// The query page: a panel for each view in the URL.
import { render, useEffect, useState } from 'hono/jsx/dom';
import type { JSX } from 'hono/jsx/jsx-runtime';
import { Panel, type PanelSettings } from './panel.tsx';
import { EMPTY_VIEW, formatViews, MAX_PANELS, parseViews, type View } from './view.ts';

interface Entry {
  readonly key: string;
  readonly view: View;
}

let entryCount = 0;
const entryOf = (view: View): Entry => ({ key: String(entryCount++), view });
const entriesInUrl = (): Entry[] => parseViews(location.search).map(entryOf);

function Panels({ settings }: { settings: PanelSettings }): JSX.Element {
  const [entries, setEntries] = useState(entriesInUrl);
  useEffect(() => addEventListener('popstate', () => setEntries(entriesInUrl())), []);
  const show = (next: Entry[]): void => {
    const search = formatViews(next.map(({ view }) => view));
    if (search !== formatViews(parseViews(location.search))) history.pushState(null, '', search);
    setEntries(next);
  };
  return (
    <div>
      {entries.map(({ key, view }, i) => (
        <Panel
          key={key}
          view={view}
          settings={settings}
          onView={(next) => show(entries.with(i, { key, view: next }))}
          onRemove={entries.length > 1 ? () => show(entries.toSpliced(i, 1)) : undefined}
        />
      ))}
      <button
        type="button"
        class="minor"
        disabled={entries.length >= MAX_PANELS}
        onClick={() => show([...entries, entryOf(EMPTY_VIEW)])}
      >
        Add a query
      </button>
    </div>
  );
}

const root = document.getElementById('panels') as HTMLElement;
const { nonce = '', explain } = root.dataset;
render(<Panels settings={{ styleNonce: nonce, mayExplain: explain !== undefined }} />, root);
