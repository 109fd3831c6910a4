// A gateway that a test can take back to a backup, on either store.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { cli, Gateway, onPostgres, scratch } from "./gateway.ts";
import { dump, find, newCluster } from "./servers.ts";

/** Stops the gateway, and starts it at the same address with the data of the backup. */
export type Restore = () => Promise<void>;

export async function restorable(t: any, config = "") {
  let cluster = onPostgres ? await newCluster() : undefined;
  const gateway = await Gateway.for(t, { config, cluster });

  async function replaceData(fill: (dataDir: string) => unknown) {
    assert.equal(await gateway.stop(), 0);
    gateway.dataDir = join(scratch(), "data");
    await fill(gateway.dataDir);
    await gateway.start();
  }

  async function backUpSqlite(): Promise<Restore> {
    const folder = join(scratch(), "backup");
    succeed(["backup", "--data-dir", gateway.dataDir, "--out", folder]);
    return () => replaceData((dataDir) => succeed(["restore", "--from", folder, "--data-dir", dataDir]));
  }

  /** The gateway is stopped meanwhile, so that the database and the shared folder are of one instant. */
  async function backUpPostgres(): Promise<Restore> {
    const folder = join(scratch(), "backup");
    assert.equal(await gateway.stop(), 0);
    const input = dump(cluster.TIERGATE_DATABASE_URL);
    cpSync(gateway.dataDir, folder, { recursive: true });
    await gateway.start();
    return () =>
      replaceData(async (dataDir) => {
        cluster = await newCluster();
        execFileSync(find("psql"), ["-Xq", cluster.TIERGATE_DATABASE_URL], { input, stdio: "pipe" });
        cpSync(folder, dataDir, { recursive: true });
        gateway.joinCluster(cluster);
      });
  }

  return { gateway, backUp: onPostgres ? backUpPostgres : backUpSqlite };
}

function succeed(args: string[]) {
  const { status, stdout, stderr } = cli(args);
  assert.equal(status, 0, stdout + stderr);
}
