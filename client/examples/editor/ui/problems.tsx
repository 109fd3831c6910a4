import { createContext, type ReactNode, useCallback, useContext, useState } from "react";

/** Runs `work`, and shows why if it fails. Resolves to whether it succeeded. */
type Attempt = (work: () => unknown) => Promise<boolean>;

const AttemptContext = createContext<Attempt>(async () => false);

export const useAttempt = () => useContext(AttemptContext);

/** Shows the error of the latest attempt below it. */
export function Problems({ children }: { children: ReactNode }) {
  const [problem, setProblem] = useState<string>();
  const attempt = useCallback<Attempt>(async (work) => {
    try {
      setProblem(undefined);
      await work();
      return true;
    } catch (error) {
      setProblem(error instanceof Error ? error.message : String(error));
      return false;
    }
  }, []);
  return (
    <AttemptContext value={attempt}>
      {children}
      {problem && (
        <div className="problem" role="alert">
          <span>{problem}</span>
          <button type="button" onClick={() => setProblem(undefined)}>
            Dismiss
          </button>
        </div>
      )}
    </AttemptContext>
  );
}
