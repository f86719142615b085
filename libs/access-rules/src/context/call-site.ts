const FRAMES = 100;

const PACKAGE = /[\\/]node_modules[\\/]/;

/** Code that only passes a query on. */
const PLUMBING =
  /[\\/]node_modules[\\/](?:typeorm[^\\/]*|@nestjs|@nestjs-cls|nestjs-cls|rxjs)[\\/]/;

interface Frame {
  /** As a stack trace shows it, through any source map. */
  readonly text: string;
  /** The file that runs. TypeORM 0.3's source maps lead out of `node_modules`. */
  readonly file: string;
  /** It awaits the running code, and may be far from where the query was written. */
  readonly isAwaiting: boolean;
}

/** Where the app is calling from. It is worked out only when it is asked for. */
export class CallSite {
  private readonly trace: { stack?: string } = {};
  private readonly sites: readonly NodeJS.CallSite[];

  /** `origin` is the call that set this work off, for when the stack has lost the app. */
  constructor(private readonly origin?: CallSite) {
    const { stackTraceLimit, prepareStackTrace } = Error;
    const raw: { stack?: unknown } = {};
    try {
      // The usual ten frames are all TypeORM's.
      Error.stackTraceLimit = FRAMES;
      Error.captureStackTrace(this.trace);
      Error.prepareStackTrace = (_error, sites) => sites;
      Error.captureStackTrace(raw);
      this.sites = Array.isArray(raw.stack) ? (raw.stack as NodeJS.CallSite[]) : [];
    } finally {
      Object.assign(Error, { stackTraceLimit, prepareStackTrace });
    }
  }

  /** The app's nearest line, or failing that the line of a package that queries for it. */
  get place(): string | undefined {
    const frames = this.frames();
    const own = frames.filter(({ file }) => !PACKAGE.test(file));
    return (
      own.find(({ isAwaiting }) => !isAwaiting)?.text ??
      this.origin?.place ??
      (own[0] ?? frames.find(({ file }) => !PLUMBING.test(file)))?.text
    );
  }

  private frames(): Frame[] {
    const lines = String(this.trace.stack).match(/(?<=^ +at ).*$/gm) ?? [];
    const frames = this.sites.flatMap((site, index) => {
      const file = site.getFileName();
      if (!file || file.startsWith('node:')) return [];
      const text =
        lines.length === this.sites.length ? lines[index]! : `${file}:${site.getLineNumber()}`;
      return { text: text.replace(/^async /, ''), file, isAwaiting: site.isAsync() };
    });
    // The first frame is this file's. In a bundle it says nothing about which files are ours.
    const library = /^(.*[\\/])context[\\/]call-site\.\w+$/.exec(frames[0]?.file ?? '')?.[1];
    return library ? frames.filter(({ file }) => !file.startsWith(library)) : frames;
  }
}
