package redislink

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

var (
	errTooOld = errors.New("too old: Shingle needs Redis 6.0 or later, or Valkey")

	oldVersionPattern = regexp.MustCompile(`redis_version:([0-5]\.[0-9.]+)`)
)

// identify refuses a server that is too old, and reports whether it is a node of a cluster.
// It asks with HELLO, which came with Redis 6.0, and which later releases allow to every user.
func identify(ctx context.Context, server redis.UniversalClient) (isCluster bool, err error) {
	fields, err := server.Do(ctx, "hello", 2).Slice()
	if err == nil {
		mode := slices.Index(fields, "mode")
		return mode >= 0 && mode+1 < len(fields) && fields[mode+1] == "cluster", nil
	}
	if redis.HasErrorPrefix(err, "wrong number of arguments for 'auth'") {
		return false, fmt.Errorf("the server knows no user names, so it is %w", errTooOld)
	} else if !isAnswer(err) {
		return false, err
	}
	// An ACL or a proxy may refuse INFO too. The server is then judged by whether it works.
	info := server.Info(ctx).Val()
	if info == "" {
		return server.ClusterSlots(ctx).Err() == nil, nil
	}
	if old := oldVersionPattern.FindStringSubmatch(info); old != nil {
		return false, fmt.Errorf("the server is Redis %s, which is %w", old[1], errTooOld)
	}
	return strings.Contains(info, "cluster_enabled:1"), nil
}

// isAnswer reports whether the error came from the server, and not from the network.
func isAnswer(err error) bool {
	_, is := errors.AsType[redis.Error](err)
	return is
}

func explain(err error) error {
	if redis.IsPermissionError(err) {
		return fmt.Errorf("the ACL of the Redis user lacks a permission: %w", err)
	}
	return err
}
