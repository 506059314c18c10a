import {
  acceptCompletion,
  autocompletion,
  closeBrackets,
  closeBracketsKeymap,
  closeCompletion,
} from '@codemirror/autocomplete';
import {
  defaultKeymap,
  history,
  historyKeymap,
  insertNewlineAndIndent,
} from '@codemirror/commands';
import { bracketMatching, HighlightStyle, syntaxHighlighting } from '@codemirror/language';
import { linter } from '@codemirror/lint';
import { EditorView, keymap, placeholder } from '@codemirror/view';
import { tags } from '@lezer/highlight';
import { PromQLExtension } from '@prometheus-io/codemirror-promql';
import { variablesIn } from '../../../model/grafana.ts';
import { API } from './api.ts';

/** Without a bound, each completion would search all that every replica has ever stored. */
const COMPLETION_RANGE_MS = 12 * 3_600_000;

const promql = new PromQLExtension()
  .activateLinter(false)
  .setComplete({ remote: { apiPrefix: API, lookbackInterval: COMPLETION_RANGE_MS } });

/** The page deals with Grafana's variables itself, and the linter would take them for errors. */
const lint = linter((editor) => {
  const hasVariables = variablesIn(editor.state.doc.toString()).some(({ isQuoted }) => !isQuoted);
  return hasVariables || editor.state.doc.length === 0 ? [] : promql.getLinter().promQL()(editor);
});

const highlighting = HighlightStyle.define([
  { tag: [tags.function(tags.variableName), tags.keyword, tags.modifier], color: 'var(--accent)' },
  { tag: tags.labelName, color: 'var(--replica-1)' },
  { tag: tags.string, color: 'var(--replica-0)' },
  { tag: tags.number, color: 'var(--replica-2)' },
  { tag: tags.comment, color: 'var(--quiet)' },
]);

export interface EditorOptions {
  readonly parent: HTMLElement;
  readonly text: string;
  /** The page's policy allows only the style elements that have it. */
  readonly styleNonce: string;
  readonly onEnter: () => void;
}

export function createEditor({ parent, text, styleNonce, onEnter }: EditorOptions): EditorView {
  const execute = (editor: EditorView): boolean => {
    closeCompletion(editor);
    onEnter();
    return true;
  };
  return new EditorView({
    parent,
    doc: text,
    extensions: [
      EditorView.cspNonce.of(styleNonce),
      EditorView.contentAttributes.of({ 'aria-label': 'Expression' }),
      EditorView.lineWrapping,
      placeholder('PromQL. Enter runs it, Shift+Enter adds a line.'),
      history(),
      closeBrackets(),
      bracketMatching(),
      // Enter takes a completion only once one has been picked, and else runs what was typed.
      autocompletion({ selectOnOpen: false, icons: false }),
      syntaxHighlighting(highlighting),
      promql.asExtension(),
      lint,
      keymap.of([
        { key: 'Enter', run: execute, shift: insertNewlineAndIndent },
        { key: 'Tab', run: acceptCompletion },
        ...closeBracketsKeymap,
        ...defaultKeymap,
        ...historyKeymap,
      ]),
    ],
  });
}
