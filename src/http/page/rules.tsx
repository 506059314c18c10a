// How the rules are doing, for the Fleet page.
import type { JSX } from 'hono/jsx/jsx-runtime';
import type { Group } from '../../fleet/group.ts';
import { messageOf } from '../../model/errors.ts';
import { plural } from '../../model/format.ts';
import { fillInCauses } from '../../read/items/rule-causes.ts';
import { isFailing, type RuleGroupHealth, type Services } from '../context.ts';
import { GroupsTable } from './fleet.tsx';
import { Ago, Cell, Pill, Table } from './parts.tsx';

const COLUMNS = ['Group', 'File', 'Health', 'Last evaluation', 'Errors'];

export interface RulesState {
  /** The gateway's own ruler and its peers. */
  readonly rulers: Group;
  /** Empty for a gateway that only reads its peers' results. */
  readonly groups: readonly RuleGroupHealth[];
  /** Set while its own ruler does not answer. */
  readonly error?: string;
}

/** Gives nothing if the config has no `rules`. */
export async function rulesState(services: Services): Promise<RulesState | undefined> {
  const { fleet, config } = services.gateway;
  const { rulers } = fleet;
  if (!rulers) return undefined;
  if (!config.rules?.files.length) return { rulers, groups: [] };
  try {
    const groups = await services.ruleGroups();
    await fillInCauses(groups, services.activity);
    return { rulers, groups };
  } catch (error) {
    return { rulers, groups: [], error: messageOf(error) };
  }
}

function troubleOf({ rulers, groups, error }: RulesState): string | undefined {
  if (error) return 'The ruler does not answer, so this gateway evaluates no rules.';
  const failing = groups.flatMap(({ rules }) => rules).filter(isFailing).length;
  if (failing > 0)
    return `${plural(failing, 'rule')} cannot be evaluated. Such a rule records nothing, and its alerts expire.`;
  if (groups.length === 0 && !rulers.backends.some(({ health }) => health.up))
    return 'No gateway of rules.peers answers, so the results of rules are missing.';
  return undefined;
}

export function RulesBanner({ state }: { state: RulesState }): JSX.Element | null {
  const trouble = troubleOf(state);
  if (!trouble) return null;
  return (
    <section id="rules-warning" class="banner" aria-label="Trouble with rules">
      <p class="notice bad">
        <strong>{trouble}</strong> <a href="#rules">See the rules.</a>
      </p>
    </section>
  );
}

export function RulesSection({ state }: { state: RulesState }): JSX.Element {
  const { rulers, groups, error } = state;
  const failing = groups.filter(({ rules }) => rules.some(isFailing));
  return (
    <section id="rules">
      <h2>Rules</h2>
      {error && (
        <p class="problem">{`${error}. If it has ended, the log says why, in the line "the ruler ended".`}</p>
      )}
      {groups.length > 0 && (
        <Table columns={COLUMNS}>
          {[...new Set([...failing, ...groups])].map((group) => (
            <GroupRow group={group} />
          ))}
        </Table>
      )}
      <p class="quiet">Their results are read from these rulers:</p>
      <GroupsTable groups={[rulers]} />
    </section>
  );
}

function GroupRow({ group }: { group: RuleGroupHealth }): JSX.Element {
  const { name, file, lastEvaluation, rules } = group;
  const failing = rules.filter(isFailing);
  // Prometheus gives the year 1 for a group that has not run yet.
  const atMs = Date.parse(lastEvaluation);
  const all = plural(rules.length, 'rule');
  return (
    <tr class="replica">
      <td class="name">
        <code>{name}</code>
      </td>
      <Cell label="file">{file}</Cell>
      <td>
        {failing.length > 0 ? (
          <Pill tone="bad">{`${failing.length} of ${all} failing`}</Pill>
        ) : (
          <Pill tone={atMs > 0 ? 'good' : 'plain'}>{`${all} ${atMs > 0 ? 'ok' : 'to run'}`}</Pill>
        )}
      </td>
      <Cell label="last evaluation" kind="tight">
        {atMs > 0 && <Ago atMs={atMs} />}
      </Cell>
      <Cell kind="prose problem">
        {failing.length > 0 &&
          failing.map((rule) => (
            <div>
              <code>{rule.name}</code>: {rule.lastError}
            </div>
          ))}
      </Cell>
    </tr>
  );
}
