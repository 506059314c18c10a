// The commands and their flags. docs/configuration.md is generated from the help texts.
import { Command, Option } from 'commander';
import type { SettingsFlags } from '../config/settings.ts';
import { READ_PATH } from '../config/types.ts';
import type { ListenAddress } from '../http/server.ts';
import { UsageError } from '../model/errors.ts';
import { VERSION } from '../runtime/version.ts';
import { LOG_LEVELS, type LogLevel } from '../telemetry/log.ts';
import type { CoverageFlags } from './coverage/coverage.ts';
import {
  COVERAGE_START,
  collect,
  parseBoolean,
  parseExternalUrl,
  parseListenAddress,
  parseRoutePrefix,
  parseTimeout,
  parseWorkers,
  suggestFlags,
} from './flags.ts';
import type { ReadFlags } from './read/read.ts';
import { ignoreClosedPipe } from './terminal.ts';

const DEFAULT_LISTEN_ADDRESS = '127.0.0.1:9201';

interface SettingsOptions {
  'config.file'?: string;
  'web.config.file'?: string;
  backend?: string[];
  'dedup.replicaLabel'?: string[];
}

interface ServeOptions extends SettingsOptions {
  'web.listenAddress': ListenAddress;
  'web.routePrefix'?: string;
  'web.cors.origin'?: string;
  'web.externalUrl'?: URL;
  'log.level': LogLevel;
  'web.enableLifecycle'?: boolean;
  'query.prometheus'?: string;
  'query.pushdown'?: boolean;
  workers: number;
}

export const program = new Command('promweave')
  .description('One remote_read target in front of many Prometheus servers.')
  .version(VERSION)
  .showHelpAfterError('Add --help for the flags and an example.')
  .addHelpText('after', example('demo'));

function example(...lines: string[]): string {
  return `\nExample:\n${lines.map((line) => `  promweave ${line}`).join('\n')}`;
}

function commandWithSettings(name: string): Command {
  return program
    .command(name)
    .option(
      '--backend <url>',
      'a Prometheus server; repeat for each replica, the leader first',
      collect,
    )
    .option(
      '--dedup.replica-label <name>',
      'one more label that tells replicas apart; may be repeated',
      collect,
    )
    .option('--config.file <file>', 'the YAML configuration, in place of --backend')
    .option(
      '--web.config.file <file>',
      "TLS and basic auth toward clients, in Prometheus's format",
    );
}

function settingsFlags(options: SettingsOptions): SettingsFlags {
  return {
    configFile: options['config.file'],
    webConfigFile: options['web.config.file'],
    backends: options.backend ?? [],
    replicaLabels: options['dedup.replicaLabel'],
  };
}

function timeoutOption(help: string): Option {
  return new Option('--timeout <duration>', help).argParser(parseTimeout).default(180_000, '3m');
}

function outputOption(...others: string[]): Option {
  const option = new Option('--output <format>', 'how to print');
  return option.choices(['text', ...others]).default('text');
}

function listenOption(): Option {
  return new Option(
    '--web.listen-address <address>',
    'host:port, or :port for every interface',
  ).argParser(parseListenAddress);
}

// Each command loads only its own code, which keeps start-up quick and the gateway small.
commandWithSettings('serve')
  .description('run the gateway')
  .option(
    '--query.prometheus <binary>',
    'answer PromQL, by running this Prometheus (2.42 or later)',
  )
  .option(
    '--query.pushdown',
    'have the replicas evaluate aggregations where they have no gaps; needs --query.prometheus',
  )
  .addOption(
    listenOption().default(parseListenAddress(DEFAULT_LISTEN_ADDRESS), DEFAULT_LISTEN_ADDRESS),
  )
  .option(
    '--web.route-prefix <path>',
    'serve every route under this path; the default is the path of --web.external-url',
    parseRoutePrefix,
  )
  .option('--web.cors.origin <regex>', 'let web pages whose whole origin matches call /api/v1/')
  .option(
    '--web.external-url <url>',
    'where people reach the gateway, for the links in alerts',
    parseExternalUrl,
  )
  .option('--web.enable-lifecycle', 'reload the configuration on POST /-/reload')
  .addOption(
    new Option('--log.level <level>', 'debug logs every read').choices(LOG_LEVELS).default('info'),
  )
  .option('--workers <count>', 'processes to serve with, one for each core to use', parseWorkers, 1)
  .addHelpText(
    'after',
    example(
      'serve --backend=http://prom-a:9090 --backend=http://prom-b:9090 --query.prometheus=prometheus',
    ),
  )
  .action(async (options: ServeOptions) => {
    if (options['query.pushdown'] && options['query.prometheus'] === undefined)
      throw new UsageError(
        '--query.pushdown needs --query.prometheus, which evaluates the rest of a query',
      );
    const { tuneV8 } = await import('../runtime/v8.ts');
    await tuneV8(() => import('../wasm/workspace.ts'));
    const { serve } = await import('./serve/serve.ts');
    const externalUrl = options['web.externalUrl'];
    await serve({
      ...settingsFlags(options),
      listenAddress: options['web.listenAddress'],
      // As in Prometheus, the URL's path is the prefix unless one is given.
      routePrefix: options['web.routePrefix'] ?? parseRoutePrefix(externalUrl?.pathname ?? ''),
      externalUrl: externalUrl?.href.replace(/\/$/, ''),
      corsOrigin: options['web.cors.origin'],
      logLevel: options['log.level'],
      workers: options.workers,
      enableLifecycle: options['web.enableLifecycle'] ?? false,
      prometheus: options['query.prometheus'],
      pushesDown: options['query.pushdown'],
    });
  });

commandWithSettings('check')
  .description('validate the configuration, then contact each backend and show the replica sets')
  .option('--offline', 'only validate, and contact no backend')
  .option('--query.prometheus <binary>', 'have this Prometheus check the rule files in full')
  .addHelpText('after', example('check --config.file=promweave.yml'))
  .action(async (options: SettingsOptions & { offline?: boolean; 'query.prometheus'?: string }) => {
    const { check } = await import('./check.ts');
    ignoreClosedPipe();
    process.exitCode = await check(
      settingsFlags(options),
      options.offline ?? false,
      options['query.prometheus'],
    );
  });

const readCommand = program
  .command('read')
  .description('print series from any remote-read endpoint')
  .argument('<url>', `the endpoint; a URL with no path gets ${READ_PATH}`)
  .argument('<selector>', 'a PromQL series selector')
  .option('--start <time>', 'an offset such as -1h, RFC 3339 or Unix seconds', '-1h')
  .option('--end <time>', 'likewise', 'now')
  .addOption(outputOption('json', 'csv', 'openmetrics'))
  .addOption(timeoutOption('how long the endpoint may stay silent'))
  .option('--dedup <true|false>', "false keeps a gateway's replicas apart", parseBoolean)
  .option('--no-dedup', 'the same as --dedup=false')
  .option('--no-external-labels', "leave the endpoint's external labels off, as a replica does")
  .option('--drop-label <name[=value]>', 'an external label to leave off; may be repeated', collect)
  .addHelpText('after', example(`read localhost:9201 'up{job="node"}' --start=-6h --output=csv`))
  .action(async (url: string, selector: string, flags: ReadFlags) => {
    const { read } = await import('./read/read.ts');
    await read(url, selector, flags);
  });

const coverageCommand = program
  .command('coverage')
  .description('show which replica missed what, and which could be wiped with nothing lost')
  .argument('<url>', 'a promweave gateway')
  .option('--start <time>', 'an offset such as -1h, RFC 3339 or Unix seconds', COVERAGE_START)
  .option('--end <time>', 'likewise', 'now')
  .option('--match <selector>', 'judge only these targets; may be repeated', collect)
  .option(
    '--require <replica>',
    'exit 0 only if it holds everything; a URL, host:port, pod or replica label; may be repeated',
    collect,
  )
  .addOption(outputOption('json'))
  .addOption(timeoutOption('how long to wait for the answer'))
  .addHelpText(
    'after',
    example('coverage localhost:9201 --start=-6h', 'coverage localhost:9201 --require=prom-b:9090'),
  )
  .action(async (url: string, flags: CoverageFlags) => {
    const { coverage } = await import('./coverage/coverage.ts');
    ignoreClosedPipe();
    process.exitCode = await coverage(url, flags);
  });

for (const command of [readCommand, coverageCommand])
  command
    .option('--header <name:value>', 'a header to send; may be repeated', collect)
    .option('--bearer-token-file <file>', 'a token to send; basic auth goes in the URL')
    .option('--ca-file <file>', 'the CA of the server')
    .option('--cert-file <file>', 'a client certificate')
    .option('--key-file <file>', 'its key');

program
  .command('demo')
  .description('run the gateway before two built-in replicas that have holes')
  .addOption(listenOption().default(undefined, `${DEFAULT_LISTEN_ADDRESS}, or a free port`))
  .option('--query.prometheus <binary>', 'answer PromQL with it (default: prometheus, if on PATH)')
  .addHelpText('after', example('demo'))
  .action(async (options: Partial<ServeOptions>) => {
    const { demo } = await import('./demo/demo.ts');
    const usual = parseListenAddress(DEFAULT_LISTEN_ADDRESS);
    await demo(options['web.listenAddress'], usual, options['query.prometheus']);
  });

for (const command of [program, ...program.commands]) suggestFlags(command);
