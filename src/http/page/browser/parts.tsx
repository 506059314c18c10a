import { useState } from 'hono/jsx/dom';
import type { JSX } from 'hono/jsx/jsx-runtime';
import type { Series } from './api.ts';

export function count(n: number, one: string, many = `${one}s`): string {
  return `${n.toLocaleString('en')} ${n === 1 ? one : many}`;
}

/** As a selector that can be pasted into the editor. */
export function seriesName({ labels }: Series): string {
  const { __name__: name = '', ...others } = labels;
  const isPlain = /^[a-zA-Z_:][\w:]*$/.test(name);
  const pairs = Object.entries(isPlain ? others : labels).map(
    ([label, value]) =>
      `${/^[a-zA-Z_]\w*$/.test(label) ? label : JSON.stringify(label)}=${JSON.stringify(value)}`,
  );
  if (isPlain && pairs.length === 0) return name;
  return `${isPlain ? name : ''}{${pairs.join(', ')}}`;
}

/** The first `limit` series until the user asks for all, and the notice that says so. */
export function useFirst(all: readonly Series[], limit: number): [Series[], JSX.Element] {
  const [unfolded, setUnfolded] = useState<readonly Series[]>([]);
  const shown = all.slice(0, unfolded === all ? Infinity : limit);
  const notice = (
    <p class="notice warn" hidden={shown.length === all.length}>
      {`Only the first ${limit} of ${count(all.length, 'series', 'series')} are shown. `}
      <button type="button" class="minor" onClick={() => setUnfolded(all)}>
        Show all
      </button>
    </p>
  );
  return [shown, notice];
}
