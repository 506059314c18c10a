import type { JSX } from 'hono/jsx/jsx-runtime';
import type { Backend } from '../../fleet/backend.ts';
import type { Fleet } from '../../fleet/fleet.ts';
import type { Group } from '../../fleet/group.ts';
import type { ReplicaSet } from '../../fleet/replica-sets.ts';
import { findWarnings } from '../../fleet/warnings/warnings.ts';
import { plural } from '../../model/format.ts';
import { formatTime, type Moment } from '../../model/time.ts';
import { formatBytes, formatDuration } from '../../model/units.ts';
import type { Gateway } from '../../read/gateway.ts';
import type { Services } from '../context.ts';
import {
  Ago,
  AsOf,
  Cell,
  Chips,
  formatLatency,
  Notices,
  Pill,
  Table,
  type Tone,
} from './parts.tsx';

const COLUMNS = ['Replica', 'Health', 'Labels', 'Version', 'First byte', 'Last error'];

function upCount(backends: readonly Backend[]): number {
  return backends.filter(({ health }) => health.up).length;
}

function toneOf(up: number, all: number): Tone {
  if (up === 0) return 'bad';
  return up < all ? 'warn' : 'good';
}

export function Summary({ gateway: { fleet, budget } }: { gateway: Gateway }): JSX.Element {
  const topologies = fleet.groups.map((group) => group.topology());
  const sets = topologies.flatMap((topology) => topology.sets);
  const up = sets.filter(({ members }) => upCount(members) > 0).length;
  const all =
    sets.length +
    topologies.flatMap(({ unidentified }) => unidentified.filter(({ missing }) => missing)).length;
  const { backends } = fleet;
  return (
    <p class="summary">
      <Pill tone={up < all ? 'bad' : 'good'}>{`${up} of ${plural(all, 'set')} up`}</Pill>
      <Pill
        tone={toneOf(upCount(backends), backends.length)}
      >{`${upCount(backends)} of ${plural(backends.length, 'replica')} up`}</Pill>
      <Pill tone={budget.pressed ? 'bad' : 'plain'}>
        {`memory ${formatBytes(budget.used)}${budget.limit < Infinity ? ` of ${formatBytes(budget.limit)}` : ''}`}
      </Pill>
    </p>
  );
}

export function FleetSection({ fleet }: { fleet: Fleet }): JSX.Element {
  return (
    <section id="fleet">
      <h2>
        Fleet <AsOf atMs={Date.now()} />
      </h2>
      <GroupsTable groups={fleet.groups} />
    </section>
  );
}

export function GroupsTable({ groups }: { groups: readonly Group[] }): JSX.Element {
  return (
    <Table columns={COLUMNS}>
      {groups.map((group) => (
        <GroupRows group={group} />
      ))}
    </Table>
  );
}

function formatMoment({ ms, relative }: Moment): string {
  return relative ? `now${ms < 0 ? '-' : '+'}${formatDuration(Math.abs(ms))}` : formatTime(ms);
}

function GroupRows({ group }: { group: Group }): JSX.Element {
  const { name, optional, min_time, max_time } = group.config;
  const { sets, unidentified } = group.topology();
  return (
    <>
      <tr class="group">
        <th colspan={COLUMNS.length}>
          <span class="quiet">group</span> {name} {optional && <Pill tone="plain">optional</Pill>}{' '}
          {min_time && <Pill tone="plain">from {formatMoment(min_time)}</Pill>}{' '}
          {max_time && <Pill tone="plain">until {formatMoment(max_time)}</Pill>}
          {group.sources.map(
            (source) => source.error && <p class="problem">{`${source.name}: ${source.error}`}</p>,
          )}
        </th>
      </tr>
      {sets.map((set) => (
        <SetRows set={set} />
      ))}
      {unidentified.map(({ name: set, backends, missing }) => (
        <>
          <tr class="set">
            <td colspan={COLUMNS.length}>
              <span class="quiet">{set ? 'set' : 'in no set until they answer'}</span> {set}{' '}
              {missing && <Pill tone="bad">{missing}</Pill>}
            </td>
          </tr>
          {backends.map((backend) => (
            <ReplicaRow backend={backend} />
          ))}
        </>
      ))}
    </>
  );
}

function SetRows({ set }: { set: ReplicaSet }): JSX.Element {
  const { name, owner, labels, members, absent, departed } = set;
  const all = members.length + absent.length;
  const up = upCount(members);
  const leader = all > 1 ? members.find(({ health }) => health.up) : undefined;
  return (
    <>
      <tr class="set">
        <td colspan={COLUMNS.length}>
          <span class="quiet">set</span> {owner && `${name} `}
          <Chips labels={labels} />{' '}
          {up < Math.max(1, all) && <Pill tone={toneOf(up, all)}>{`${up} of ${all} up`}</Pill>}
        </td>
      </tr>
      {members.map((backend) => (
        <ReplicaRow backend={backend} is={backend === leader ? 'leader' : undefined} />
      ))}
      {absent.map((backend) => (
        <ReplicaRow backend={backend} />
      ))}
      {departed.map((backend) => (
        <ReplicaRow backend={backend} is="departed" />
      ))}
    </>
  );
}

function stateOf({ health }: Backend, departed: boolean): [Tone, string] {
  if (departed) return ['plain', 'left discovery'];
  if (health.ejected) return ['bad', 'ejected'];
  if (health.up) return ['good', 'up'];
  return health.lastError ? ['bad', 'down'] : ['plain', 'unknown'];
}

function ReplicaRow({
  backend,
  is,
}: {
  backend: Backend;
  is?: 'leader' | 'departed';
}): JSX.Element {
  const { latencyMs, lastError, up } = backend.health;
  const [tone, state] = stateOf(backend, is === 'departed');
  return (
    <tr class="replica">
      <td class="name">
        <code title={backend.podAddress}>{backend.name}</code>{' '}
        {is === 'leader' && <span class="quiet">leads</span>}
      </td>
      <td>
        <Pill tone={tone}>{state}</Pill>
      </td>
      <td>
        <Chips labels={backend.identity ? backend.replicaLabels : backend.labels} />
      </td>
      <Cell label="version">{backend.identity?.version}</Cell>
      <Cell label="first byte" kind="tight">
        {latencyMs !== undefined && formatLatency(latencyMs)}
      </Cell>
      <Cell kind={up ? 'prose quiet' : 'prose problem'}>
        {lastError && (
          <>
            <Ago atMs={lastError.atMs} />: {lastError.message}
          </>
        )}
      </Cell>
    </tr>
  );
}

/** More than these would push the fleet off the screen. */
const UNFOLDED_WARNINGS = 4;

/** A failed reload, and the warnings that `check` would print. */
export function Banner({ services }: { services: Services }): JSX.Element | null {
  const reloadFailure = services.reloadFailure();
  const warnings = findWarnings(services.gateway.fleet).map(({ text }) => text);
  if (!reloadFailure && warnings.length === 0) return null;
  const folded = warnings.slice(UNFOLDED_WARNINGS);
  return (
    <section id="warnings" class="banner" aria-label="Warnings">
      {reloadFailure && (
        <p class="notice bad">
          <strong>
            A reload failed <Ago atMs={reloadFailure.atMs} />, so the earlier configuration stays in
            force.
          </strong>
          <samp>{reloadFailure.error}</samp>
        </p>
      )}
      <Notices texts={warnings.slice(0, UNFOLDED_WARNINGS)} />
      {folded.length > 0 && (
        <details>
          <summary>{plural(folded.length, 'more warning')}</summary>
          <Notices texts={folded} />
        </details>
      )}
    </section>
  );
}
