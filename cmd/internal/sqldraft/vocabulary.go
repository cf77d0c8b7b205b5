package sqldraft

// synonyms gives the word that stands for several in a meaning, and so in the lists below.
var synonyms = map[string]string{
	"membership": "member", "collaboration": "collaborator", "participation": "participant", "ownership": "owner", "owned": "owner",
	"shared": "share", "sharing": "share", "assignment": "assignee", "assigned": "assignee", "subscription": "subscriber",
	"watch": "watcher", "banned": "ban", "blocked": "block", "suspension": "suspended", "tagging": "tag", "taggable": "tag", "labeling": "label",
	"administrator": "admin", "creater": "creator", "editer": "editor", //nolint:misspell // meaning makes these of `created_by` and `edited_by`.
	"org": "organization", "organisation": "organization", "repo": "repository", "doc": "document",
}

// Words in any name.
var (
	fillers      = list("to of on with has and in for rel map mapping link join xref pivot")
	flagPrefixes = list("is has can may only")
	idEndings    = list("id uuid uid guid pk fk")
	timeEndings  = list("at on date time timestamp unix utc")
)

// Words in the names of tables that link two types.
var (
	memberTables    = list("member participant collaborator assignee enrollment enrolment seat role affiliation")
	grantTables     = list("share permission grant access acl right privilege control entry")
	hierarchyTables = list("parent child sub hierarchy closure tree ancestor nesting edge path relation relationship")
	// A row in such a table takes something away, so leaving one out grants.
	denialTables = list("ban block suspended mute restriction restricted deny denied denial exclusion excluded blocklist blacklist denylist")
	// A row in such a table links two entities without making one a member of the other.
	unrelatedTables = list("invitation invite request application applicant waitlist ban block mute follow follower watcher subscriber star favorite " +
		"favourite bookmark like vote view visit read audit log history event activity notification preference setting session token comment former")
)

// Words in the names of references.
var (
	// A set or a reference with such a name means everyone who is linked, in whatever role.
	everyone = list("member participant collaborator share assignee")
	// These name one end of a link and say no more about it.
	neutralEnds = list("member grantee recipient subject principal resource object target entity model item share")
	// These name who made a row, and not whom it is about.
	actors      = list("by creator author inviter granter grantor approver updater sender actor")
	people      = list("user account person profile member employee staff")
	peopleRoles = list("owner author creator member grantee recipient assignee")
	// These all name who wrote a thing.
	authors    = list("author creator sender poster uploader")
	parentEnds = list("parent ancestor")
	childEnds  = list("child sub member descendant")
	containers = list("parent owner container")
)

// Words in the names of columns that say which rows count.
var (
	deletedColumns  = list("deleted discarded removed trashed destroyed revoked")
	endedColumns    = list("left suspended disabled deactivated inactive blocked banned cancelled canceled declined rejected pending archived denied")
	approvedColumns = list("active enabled accepted approved confirmed activated verified")
	untilColumns    = list("expires expire expiry expiration expired until")
	endColumns      = list("ends end ended")
	sinceColumns    = list("starts start begins begin from since effective")
	statusColumns   = list("status state")
	roleColumns     = list("role access permission level privilege right mode relation")
	kindColumns     = list("type kind effect")
	// These record something about a link, and have no say in whether it counts.
	harmlessTimes = list("created updated modified inserted added granted joined invited assigned shared enrolled last seen notified")
	harmlessFlags = list("notify notification muted favorite starred pinned default primary public")
	// These flags give a member more rights.
	roleFlags     = list("owner admin manager maintainer lead leader moderator editor viewer reader writer commenter")
	lookupColumns = []string{"codename", "name", "slug", "code", "key", "label", "title"}
)

// Values of the columns for a role or a status.
var (
	liveValues = list("active accepted approved confirmed enabled joined current")
	deadValues = list("pending invited invite invitee requested applicant waiting inactive disabled suspended banned blocked deny denied declined rejected " +
		"revoked removed deleted left former expired cancelled canceled archived none no")
	// Whether these count as members differs from one application to the next.
	outsiderValues = list("guest external outsider visitor follower anonymous")
	memberValues   = list("owner admin member manager maintainer lead moderator editor viewer reader writer write read edit view comment manage share user direct allow")
)

// opposites gives, for the name of a Bool, the columns that may say the reverse.
var opposites = map[string]phrase{
	"active": list("deactivated disabled suspended inactive"), "enabled": list("disabled"), "public": list("private"),
	"disabled": list("enabled active"), "inactive": list("active"), "suspended": list("active"), "private": list("public"),
}
