const TIME_OF_DAY = new Intl.DateTimeFormat(undefined, { timeStyle: "short" });
const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });
const DAY_AND_TIME = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

export const fullTime = (value: string | number) => DAY_AND_TIME.format(new Date(value));

/** The time of day if it is today, and otherwise the date. */
export function Time({ value }: { value: string | number }) {
  const date = new Date(value);
  // A comment's author chooses its time.
  if (Number.isNaN(date.getTime())) return null;
  const isToday = date.toDateString() === new Date().toDateString();
  return (
    <time dateTime={date.toISOString()} title={fullTime(value)}>
      {(isToday ? TIME_OF_DAY : DAY).format(date)}
    </time>
  );
}
