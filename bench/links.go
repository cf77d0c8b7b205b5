package bench

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/policy"
)

const shareTemplate = `@id("share") permit (principal in ?principal, action == Action::"view", resource in ?resource);`

// shares are the template's links, as principal and resource.
type shares map[[2]types.EntityUID]bool

// drawShares gives nine links in ten a user and a document, and the tenth a group and a folder,
// which can only be found by walking both hierarchies.
func drawShares(count, documents int) shares {
	random, all := rand.New(rand.NewPCG(3, 4)), shares{}
	pick := func(name types.EntityType, share int) types.EntityUID {
		return numbered(name, 1+random.IntN(documents/share))
	}
	for len(all) < count {
		if len(all)%10 == 0 {
			all[[2]types.EntityUID{pick("Group", 100), pick("Folder", 20)}] = true
		} else {
			all[[2]types.EntityUID{pick("User", 10), pick("Document", 1)}] = true
		}
	}
	return all
}

func (s shares) bundle(t testing.TB) *policy.Bundle {
	t.Helper()
	type link struct {
		Template string            `json:"template_id"`
		ID       string            `json:"link_id"`
		Args     map[string]string `json:"args"`
	}
	var links []link
	for share := range s {
		args := map[string]string{"?principal": share[0].String(), "?resource": share[1].String()}
		links = append(links, link{"share", "share" + strconv.Itoa(len(links)), args})
	}
	policies := driveFile(t, "policies.cedar") + shareTemplate
	return must(policy.Parse([]byte(driveFile(t, "schema.cedarschema")), []byte(policies), must(json.Marshal(links))(t)))(t)
}

// apply returns the workload with the decisions to expect once the links exist. It works them out without Cedar.
func (s shares) apply(w *workload, entities types.EntityMap) *workload {
	linked := &workload{w.distribution, slices.Clone(w.warmUp), slices.Clone(w.asked)}
	for _, pairs := range [][]pair{linked.warmUp, linked.asked} {
		for i, p := range pairs {
			pairs[i].allowed = p.allowed || s.grant(p.request, entities) && !ownerOrgSuspended(p.request.Resource, entities)
		}
	}
	return linked
}

func (s shares) grant(request types.Request, entities types.EntityMap) bool {
	resources := withAncestors(request.Resource, entities)
	return slices.ContainsFunc(withAncestors(request.Principal, entities), func(principal types.EntityUID) bool {
		return slices.ContainsFunc(resources, func(resource types.EntityUID) bool { return s[[2]types.EntityUID{principal, resource}] })
	})
}

func withAncestors(uid types.EntityUID, entities types.EntityMap) []types.EntityUID {
	all := []types.EntityUID{uid}
	for parent := range entities[uid].Parents.All() {
		all = append(all, withAncestors(parent, entities)...)
	}
	return all
}

func ownerOrgSuspended(document types.EntityUID, entities types.EntityMap) bool {
	var at types.Value = document
	for _, name := range []types.String{"owner", "org", "suspended"} {
		uid, _ := at.(types.EntityUID)
		at, _ = entities[uid].Attributes.Get(name)
	}
	return at.Equal(types.True)
}

func measureLinks(t testing.TB, r *suite) {
	dsn, links := r.drive.db.DSN, drawShares(r.links, r.documents)
	entities, linked := loadAllEntities(t, dsn), links.bundle(t)
	name := fmt.Sprintf("%s links", formatCount(float64(r.links)))
	for _, s := range distributions {
		work := r.drive.workload(t, s, r.workingSet, r.warm)
		rows := r.compare(t, "warm, with template links",
			contender{name: "Shingle, no links", source: dsn, open: r.openWarm(r.bundle), work: work},
			contender{name: "Shingle, " + name, source: dsn, open: r.openWarm(linked), work: links.apply(work, entities)},
		)
		r.addTarget("Warm check: with "+name+" ÷ with none", atMost(1.5), s, ratio(rows[1].Median, rows[0].Median))
	}
}
