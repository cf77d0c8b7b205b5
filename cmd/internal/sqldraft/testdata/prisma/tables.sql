-- A workspace application as `prisma migrate` leaves it, with the tables of Auth.js. Pages are numbered within their workspace.
CREATE TYPE "MemberRole" AS ENUM ('OWNER', 'ADMIN', 'MEMBER');
CREATE TYPE "Access" AS ENUM ('VIEW', 'COMMENT', 'EDIT');
CREATE TYPE "Plan" AS ENUM ('FREE', 'TEAM');
CREATE TABLE "_prisma_migrations" (id varchar(36) PRIMARY KEY, checksum varchar(64));
CREATE TABLE "User" (id varchar(191) PRIMARY KEY, email varchar(191) UNIQUE, "emailVerified" timestamp(3), "twoFactorEnabled" boolean NOT NULL, "bannedAt" timestamp(3), "defaultWorkspaceId" varchar(191));
CREATE TABLE "Account" (id varchar(191) PRIMARY KEY, "userId" varchar(191) NOT NULL REFERENCES "User" (id), type varchar(191), provider varchar(191), expires_at integer);
CREATE TABLE "Session" (id varchar(191) PRIMARY KEY, "userId" varchar(191) NOT NULL REFERENCES "User" (id), expires timestamp(3) NOT NULL);
CREATE TABLE "Workspace" (id varchar(191) PRIMARY KEY, slug varchar(191) UNIQUE, plan "Plan" NOT NULL, "trialEndsAt" timestamp(3));
CREATE TABLE "Membership" (id integer PRIMARY KEY, "workspaceId" varchar(191) NOT NULL REFERENCES "Workspace" (id), "userId" varchar(191) NOT NULL REFERENCES "User" (id),
  role "MemberRole" NOT NULL, accepted boolean NOT NULL, "createdAt" timestamp(3), UNIQUE ("userId", "workspaceId"));
CREATE TABLE "Invite" (id integer PRIMARY KEY, "workspaceId" varchar(191) NOT NULL REFERENCES "Workspace" (id), "invitedById" varchar(191) NOT NULL REFERENCES "User" (id),
  email varchar(191), role "MemberRole" NOT NULL, "expiresAt" timestamp(3));
CREATE TABLE "Team" (id varchar(191) PRIMARY KEY, "workspaceId" varchar(191) NOT NULL REFERENCES "Workspace" (id), name varchar(191));
CREATE TABLE "_TeamToUser" ("A" varchar(191) NOT NULL REFERENCES "Team" (id), "B" varchar(191) NOT NULL REFERENCES "User" (id), UNIQUE ("A", "B"));
CREATE TABLE "_TeamLeads" ("A" varchar(191) NOT NULL REFERENCES "Team" (id), "B" varchar(191) NOT NULL REFERENCES "User" (id), UNIQUE ("A", "B"));
CREATE TABLE "_UserBlocks" ("A" varchar(191) NOT NULL REFERENCES "User" (id), "B" varchar(191) NOT NULL REFERENCES "User" (id), UNIQUE ("A", "B"));
CREATE TABLE "Page" ("workspaceId" varchar(191) NOT NULL REFERENCES "Workspace" (id), number integer NOT NULL, "parentNumber" integer, "ownerId" varchar(191) NOT NULL REFERENCES "User" (id),
  "isLocked" boolean NOT NULL, "publishedAt" timestamp(3), "deletedAt" timestamp(3), PRIMARY KEY ("workspaceId", number),
  FOREIGN KEY ("workspaceId", "parentNumber") REFERENCES "Page" ("workspaceId", number));
CREATE TABLE "PagePermission" (id integer PRIMARY KEY, "workspaceId" varchar(191) NOT NULL, "pageNumber" integer NOT NULL, "userId" varchar(191) REFERENCES "User" (id),
  "teamId" varchar(191) REFERENCES "Team" (id), access "Access" NOT NULL, "expiresAt" timestamp(3), FOREIGN KEY ("workspaceId", "pageNumber") REFERENCES "Page" ("workspaceId", number));
CREATE TABLE "Approval" ("workspaceId" varchar(191) NOT NULL, "pageNumber" integer NOT NULL, "userId" varchar(191) NOT NULL REFERENCES "User" (id), stage integer NOT NULL,
  PRIMARY KEY ("workspaceId", "pageNumber", "userId", stage), FOREIGN KEY ("workspaceId", "pageNumber") REFERENCES "Page" ("workspaceId", number));
CREATE TABLE "ApiKey" (id varchar(191) PRIMARY KEY, "userId" varchar(191) NOT NULL REFERENCES "User" (id), scopes jsonb NOT NULL, "lastUsedAt" timestamp(3), "expiresAt" timestamp(3), "revokedAt" timestamp(3));

INSERT INTO "User" VALUES ('ann', 'a@x.test', '2020-01-01', true, NULL, 'zeta'), ('bob', 'b@x.test', NULL, false, NULL, 'acme'), ('cy', 'c@x.test', '2020-01-01', false, '2021-01-01', NULL);
INSERT INTO "Workspace" VALUES ('acme', 'a', 'TEAM', NULL), ('zeta', 'z', 'FREE', '2021-01-01');
INSERT INTO "Membership" VALUES (1, 'acme', 'ann', 'OWNER', true, NULL), (2, 'acme', 'bob', 'ADMIN', true, NULL), (3, 'zeta', 'bob', 'ADMIN', false, NULL), (4, 'zeta', 'cy', 'MEMBER', true, NULL);
INSERT INTO "Invite" VALUES (1, 'zeta', 'ann', 'd@x.test', 'ADMIN', NULL);
INSERT INTO "Team" VALUES ('red', 'acme', 'Red'), ('blue', 'zeta', 'Blue');
INSERT INTO "_TeamToUser" VALUES ('red', 'ann'), ('blue', 'cy');
INSERT INTO "_TeamLeads" VALUES ('red', 'bob');
INSERT INTO "_UserBlocks" VALUES ('cy', 'ann');
INSERT INTO "Page" VALUES ('acme', 1, NULL, 'ann', false, '2021-01-01', NULL), ('acme', 2, 1, 'bob', true, NULL, NULL), ('zeta', 1, NULL, 'cy', false, NULL, NULL), ('zeta', 2, 1, 'cy', false, NULL, '2021-01-01');
INSERT INTO "PagePermission" VALUES (1, 'acme', 1, 'bob', NULL, 'EDIT', NULL), (2, 'acme', 1, 'cy', NULL, 'VIEW', NULL), (3, 'zeta', 1, 'ann', NULL, 'EDIT', '2021-01-01'),
  (4, 'acme', 2, NULL, 'red', 'EDIT', NULL), (5, 'zeta', 1, NULL, 'blue', 'VIEW', NULL);
INSERT INTO "Approval" VALUES ('acme', 1, 'bob', 1), ('acme', 1, 'ann', 2), ('zeta', 1, 'cy', 1);
INSERT INTO "ApiKey" VALUES ('k1', 'ann', '["read"]', NULL, NULL, NULL), ('k2', 'bob', '["write"]', NULL, '2021-01-01', NULL), ('k3', 'bob', '[]', NULL, NULL, '2021-01-01');
