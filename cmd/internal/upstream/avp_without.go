//go:build shingle_noaws

package upstream

import (
	"context"
	"errors"
	"log/slog"
)

func openAVP(context.Context, *settings, *slog.Logger) (*Upstream, error) {
	return nil, errors.New("this binary cannot ask Verified Permissions: it was built with the tag shingle_noaws")
}
