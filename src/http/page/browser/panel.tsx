import type { EditorView } from '@codemirror/view';
import { useEffect, useRef, useState } from 'hono/jsx/dom';
import type { JSX } from 'hono/jsx/jsx-runtime';
import { formatTime, type TimeRange } from '../../../model/time.ts';
import { formatDuration } from '../../../model/units.ts';
import { type Outcome, run } from './api.ts';
import { createEditor } from './editor.ts';
import { Graph } from './graph.tsx';
import { HowAnswered } from './report.tsx';
import { ResultTable } from './table.tsx';
import { EMPTY_VIEW, type View } from './view.ts';

const TABS = { table: 'Table', graph: 'Graph' } as const;
const RANGES = ['5m', '15m', '1h', '6h', '1d', '1w'];

/** What the server has to say about the page. */
export interface PanelSettings {
  readonly styleNonce: string;
  /** Explain is closed to a bound client. */
  readonly mayExplain: boolean;
}

interface PanelProps {
  readonly view: View;
  readonly settings: PanelSettings;
  /** Each new view is run, even one that equals the last. */
  readonly onView: (view: View) => void;
  readonly onRemove?: () => void;
}

/** One expression, its settings and its result. */
export function Panel({ view, settings, onView, onRemove }: PanelProps): JSX.Element {
  const form = useRef<HTMLFormElement>(null);
  const holder = useRef<HTMLDivElement>(null);
  const editor = useRef<EditorView>(null);
  const [outcome, setOutcome] = useState<Outcome | undefined>(undefined);
  const isBlank = view.expression.trim() === '';
  const isRunning = !isBlank && outcome?.view !== view;

  useEffect(() => {
    editor.current = createEditor({
      parent: holder.current as HTMLElement,
      text: view.expression,
      styleNonce: settings.styleNonce,
      onEnter: () => form.current?.requestSubmit(),
    });
    if (isBlank) editor.current.focus();
    return () => editor.current?.destroy();
  }, []);

  useEffect(() => {
    const abort = new AbortController();
    if (isBlank) setOutcome(undefined);
    else void run(view, abort.signal).then((next) => abort.signal.aborted || setOutcome(next));
    return () => abort.abort();
  }, [view]);

  /** Runs what the fields hold now, with these changes. */
  const submit = (changes: Partial<View> = {}): void => {
    const fields = new FormData(form.current as HTMLFormElement);
    onView({
      expression: editor.current?.state.doc.toString() ?? '',
      tab: view.tab,
      time: String(fields.get('time')),
      range: String(fields.get('range')) || EMPTY_VIEW.range,
      step: String(fields.get('step')),
      dedup: !fields.has('apart'),
      ...changes,
    });
  };
  const onSubmit = (event: Event): void => {
    event.preventDefault();
    submit();
  };
  const zoom = ({ startMs, endMs }: TimeRange): void => {
    const [start, end] = [Math.floor(startMs / 1000), Math.ceil(endMs / 1000)];
    const time = formatTime(1000 * end).replace('.000', '');
    submit({ time, range: formatDuration(1000 * (end - start)) });
  };

  const isGraph = view.tab === 'graph';
  return (
    <article class="panel">
      <form ref={form} onSubmit={onSubmit}>
        <div class="expression">
          <div class="editor" ref={holder} />
          <button type="submit">Run</button>
        </div>
        <div class="choices">
          {(['table', 'graph'] as const).map((tab) => (
            <Choice isChosen={tab === view.tab} text={TABS[tab]} onClick={() => submit({ tab })} />
          ))}
        </div>
        <div class="choices" hidden={!isGraph}>
          {RANGES.map((range) => (
            <Choice
              isChosen={range === view.range}
              text={range}
              onClick={() => submit({ range })}
            />
          ))}
        </div>
        <label class="short" hidden={!isGraph}>
          Range
          <input name="range" value={view.range} />
        </label>
        <label class="short" hidden={!isGraph}>
          Step
          <input name="step" value={view.step} placeholder="auto" />
        </label>
        <label class="time">
          {isGraph ? 'End (UTC)' : 'Time (UTC)'}
          <input
            name="time"
            value={view.time}
            placeholder="now"
            title="-1h, now, 2026-01-31 12:00 or Unix seconds"
          />
        </label>
        <label class="check">
          <input type="checkbox" name="apart" checked={!view.dedup} onChange={() => submit()} />
          Keep replicas apart
        </label>
        <span class="status quiet" role="status">
          {isRunning
            ? 'Running…'
            : outcome && `Run at ${formatTime(outcome.atMs).slice(11, 19)} UTC`}
        </span>
        <button type="button" class="minor" hidden={!onRemove} onClick={onRemove}>
          Remove
        </button>
      </form>
      <div class="outcome" aria-busy={String(isRunning)}>
        {outcome && <Result outcome={outcome} mayExplain={settings.mayExplain} onZoom={zoom} />}
      </div>
    </article>
  );
}

function Choice(props: { text: string; isChosen: boolean; onClick: () => void }): JSX.Element {
  return (
    <button type="button" aria-pressed={String(props.isChosen)} onClick={props.onClick}>
      {props.text}
    </button>
  );
}

interface ResultProps {
  readonly outcome: Outcome;
  readonly mayExplain: boolean;
  readonly onZoom: (range: TimeRange) => void;
}

function Result({ outcome, mayExplain, onZoom }: ResultProps): JSX.Element {
  const { view, steps, series, error, warnings, infos } = outcome;
  const notices = [
    ...(error === undefined ? [] : [['bad', error]]),
    ...warnings.map((text) => ['warn', text]),
    ...infos.map((text) => ['plain', text]),
  ];
  let result = <ResultTable outcome={outcome} />;
  if (series.length === 0) result = <p class="card empty quiet">The result is empty.</p>;
  else if (view.tab === 'graph' && steps)
    result = <Graph series={series} steps={steps} onZoom={onZoom} />;
  return (
    <div>
      <div role="alert">
        {notices.map(([tone, text]) => (
          <p class={`notice ${tone}`}>{text}</p>
        ))}
      </div>
      <div>{error === undefined && result}</div>
      <HowAnswered outcome={outcome} mayExplain={mayExplain} />
    </div>
  );
}
