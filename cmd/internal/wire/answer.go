package wire

import (
	"strconv"
	"time"

	"github.com/cedar-policy/cedar-go"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// Decision returns "allow" or "deny".
func Decision(allow bool) string {
	if allow {
		return "allow"
	}
	return "deny"
}

// Begin opens an answer with its version.
func Begin(dst []byte, version string) []byte {
	return jsontree.AppendString(append(dst, `{"version":`...), version)
}

// End closes an answer, with the explanation if one was asked for.
func End(dst []byte, report *engine.Report, explain bool) []byte {
	if explain {
		dst = jsontree.AppendArray(append(dst, `,"explain":{"rounds":`...), report.Explain, appendRound)
		if len(report.CutSets) > 0 {
			dst = jsontree.AppendArray(append(dst, `,"cut_sets":`...), report.CutSets, appendCutSet)
		}
		dst = append(jsontree.AppendArray(append(dst, `,"warnings":`...), report.Warnings, jsontree.AppendString), '}')
	}
	return append(dst, '}')
}

// AppendResult appends a decision.
func AppendResult(dst []byte, result *engine.Result, explain bool) []byte {
	dst = append(append(Begin(dst, result.Version), `,"decision":"`...), Decision(result.Allow)...)
	dst = jsontree.AppendArray(append(dst, `","reasons":`...), result.Reasons, jsontree.AppendString)
	dst = jsontree.AppendArray(append(dst, `,"errors":`...), result.Errors, func(dst []byte, e engine.PolicyError) []byte {
		dst = jsontree.AppendString(append(dst, `{"policy":`...), e.Policy)
		return append(jsontree.AppendString(append(dst, `,"message":`...), e.Message), '}')
	})
	return End(dst, &result.Report, explain)
}

// AppendBatch appends the answer to a batch. items and requests come from Batch, and outcomes has the result of each request.
func AppendBatch(dst []byte, items []engine.Outcome, requests []engine.Request, outcomes []engine.Outcome) []byte {
	next := 0
	dst = jsontree.AppendArray(append(dst, `{"results":`...), items, func(dst []byte, item engine.Outcome) []byte {
		explain := false
		if item.Err == nil {
			item, explain = outcomes[next], requests[next].Explain
			next++
		}
		if item.Err != nil {
			return AppendFailure(dst, FailureOf(item.Err))
		}
		return AppendResult(dst, &item.Result, explain)
	})
	return append(dst, '}')
}

// AppendSlice appends a slice.
func AppendSlice(dst []byte, slice *engine.Slice, explain bool) []byte {
	dst = jsontree.AppendArray(append(Begin(dst, slice.Version), `,"entities":`...), slice.Entities, cedarjson.AppendEntity)
	return End(cedarjson.AppendValue(append(dst, `,"context":`...), slice.Context), &slice.Report, explain)
}

// AppendPartial appends residual policies.
func AppendPartial(dst []byte, partial *engine.Partial, explain bool) ([]byte, error) {
	dst = append(Begin(dst, partial.Version), `,"decision":`...)
	if partial.Decided {
		dst = jsontree.AppendString(dst, Decision(partial.Allow))
	} else {
		dst = append(dst, "null"...)
	}
	dst = append(dst, `,"residuals":[`...)
	for i, residual := range partial.Residuals {
		encoded, err := residual.Policy.MarshalJSON()
		if err != nil {
			return dst, err
		}
		if i > 0 {
			dst = append(dst, ',')
		}
		effect := "forbid"
		if residual.Policy.Effect() == cedar.Permit {
			effect = "permit"
		}
		dst = jsontree.AppendString(append(dst, `{"id":`...), residual.ID)
		dst = jsontree.AppendString(append(dst, `,"effect":`...), effect)
		dst = jsontree.AppendString(append(dst, `,"cedar":`...), string(residual.Policy.MarshalCedar()))
		dst = append(append(append(dst, `,"json":`...), encoded...), '}')
	}
	return End(append(dst, ']'), &partial.Report, explain), nil
}

func appendRound(dst []byte, round engine.Round) []byte {
	dst = appendMilliseconds(append(dst, `{"start_ms":`...), round.Start)
	dst = appendMilliseconds(append(dst, `,"duration_ms":`...), round.Duration)
	dst = strconv.AppendInt(append(dst, `,"read_ahead":`...), int64(round.ReadAhead), 10)
	return append(jsontree.AppendArray(append(dst, `,"loads":`...), round.Loads, appendLoad), '}')
}

func appendLoad(dst []byte, load engine.Load) []byte {
	dst = cedarjson.AppendUID(append(dst, `{"uid":`...), load.UID)
	dst = jsontree.AppendArray(append(dst, `,"parts":`...), load.Parts, jsontree.AppendString)
	dst = jsontree.AppendString(append(dst, `,"from":`...), load.From)
	return append(strconv.AppendBool(append(dst, `,"exists":`...), load.Exists), '}')
}

func appendCutSet(dst []byte, set engine.CutSet) []byte {
	dst = cedarjson.AppendUID(append(dst, `{"uid":`...), set.UID)
	dst = strconv.AppendBool(append(dst, `,"tag":`...), set.Tag)
	dst = jsontree.AppendArray(append(dst, `,"path":`...), set.Path, jsontree.AppendString)
	return append(jsontree.AppendArray(append(dst, `,"lacks":`...), set.Lacks, cedarjson.AppendValue), '}')
}

func appendMilliseconds(dst []byte, d time.Duration) []byte {
	return strconv.AppendFloat(dst, float64(d)/float64(time.Millisecond), 'f', 3, 64)
}
