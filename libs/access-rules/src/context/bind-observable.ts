import { Observable, takeWhile } from 'rxjs';

export type Enter = <T>(work: () => T) => T;

/** An observable that is subscribed to, and that emits, inside `enter`. */
export function bindObservable<T>(given: Observable<T>, enter: Enter): Observable<T> {
  // The operators of a `pipe` would run as whoever emits, so the source below them is bound too.
  const { source, operator } = given;
  const piped = source && operator ? bindObservable(source, enter).lift<T>(operator) : given;
  return new Observable<T>((subscriber) =>
    enter(() =>
      piped.pipe(takeWhile(() => !subscriber.closed)).subscribe({
        next: (value) => enter(() => subscriber.next(value)),
        error: (error: unknown) => enter(() => subscriber.error(error)),
        complete: () => enter(() => subscriber.complete()),
      }),
    ),
  );
}
