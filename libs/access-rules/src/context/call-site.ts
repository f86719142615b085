const FRAMES = 100;

/** The path in a line of a stack trace. */
const FRAME = /^\s+at (async )?(?:.*? \()?(.*?):\d+:\d+\)?$/;

/** Code that only passes a query on. */
const PLUMBING =
  /[\\/]node_modules[\\/](?:typeorm[^\\/]*|@nestjs|@nestjs-cls|nestjs-cls|rxjs)[\\/]/;

interface Frame {
  readonly text: string;
  readonly file: string;
  /** It awaits the running code, and may be far from where the query was written. */
  readonly isAwaiting: boolean;
}

/** Where the app is calling from. It is cheap to take, and worked out only when it is asked for. */
export class CallSite {
  private readonly trace: { stack?: string } = {};

  /** `origin` is the call that set this work off, for when the stack has lost the app. */
  constructor(private readonly origin?: CallSite) {
    // The usual ten frames are all TypeORM's.
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = FRAMES;
    Error.captureStackTrace(this.trace);
    Error.stackTraceLimit = limit;
  }

  /** The app's nearest line, or failing that the line of a package that queries for it. */
  get place(): string | undefined {
    const frames = this.frames();
    const own = frames.filter(({ file }) => !/[\\/]node_modules[\\/]/.test(file));
    return (
      own.find(({ isAwaiting }) => !isAwaiting)?.text ??
      this.origin?.place ??
      (own[0] ?? frames.find(({ file }) => !PLUMBING.test(file)))?.text
    );
  }

  private frames(): Frame[] {
    const frames = String(this.trace.stack)
      .split('\n')
      .flatMap((line) => {
        const [, awaits, file] = FRAME.exec(line) ?? [];
        if (!file || file.startsWith('node:')) return [];
        return { text: line.trim().replace(/^at (async )?/, ''), file, isAwaiting: !!awaits };
      });
    // The first frame is this file's. In a bundle it says nothing about which files are ours.
    const library = /^(.*[\\/])context[\\/]call-site\.\w+$/.exec(frames[0]?.file ?? '')?.[1];
    return library ? frames.filter(({ file }) => !file.startsWith(library)) : frames;
  }
}
