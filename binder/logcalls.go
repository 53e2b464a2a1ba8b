package binder

import (
	"context"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// maxLoggedText is how many bytes of an error or a value of metadata are logged.
const maxLoggedText = 1 << 10

// LogCalls returns an interceptor, for clients and servers, that logs each call when it ends: at level
// Info, or Warn if it failed. A nil log means slog.Default. The record has the call's names, sizes and
// duration, its error, in a server its caller, and in the group "metadata" the values of the given keys;
// see [WithMetadata]. Text that a peer may have chosen is cut at 1 KiB, and escaped unless it is printable.
//
// The call waits for the log. So do not intercept with it the calls that the log itself makes.
func LogCalls(log *slog.Logger, metadataKeys ...string) Interceptor {
	metadataKeys = slices.Clone(metadataKeys)
	return func(ctx context.Context, call *Call, next func(context.Context) error) error {
		start, err := time.Now(), errNextQuit
		defer func() { logCall(ctx, log, call, time.Since(start), err, metadataKeys) }()
		err = next(ctx)
		return err
	}
}

func logCall(ctx context.Context, log *slog.Logger, call *Call, took time.Duration, err error, metadataKeys []string) {
	if log == nil {
		log = slog.Default()
	}
	message, level := "binder call made", slog.LevelInfo
	if err != nil {
		level = slog.LevelWarn
	}
	if !log.Enabled(ctx, level) {
		return
	}
	attrs := append(make([]slog.Attr, 0, 12),
		slog.String("interface", asText(call.Interface)), slog.String("method", asText(call.Method)), slog.Uint64("code", uint64(call.Code)))
	if call.Oneway {
		attrs = append(attrs, slog.Bool("oneway", true))
	}
	if call.Incoming {
		who := Caller(ctx)
		message, attrs = "binder call served", append(attrs, slog.Int("caller_pid", who.PID), slog.Uint64("caller_uid", uint64(who.UID)))
	}
	attrs = append(attrs, slog.Int("request_bytes", call.RequestSize), slog.Int("reply_bytes", call.ReplySize), slog.Duration("duration", took))
	if err != nil {
		attrs = append(attrs, slog.String("error", asText(err.Error())))
	}
	var values []slog.Attr
	for _, key := range metadataKeys {
		if value := Metadata(ctx, key); value != "" {
			values = append(values, slog.String(key, asText(value)))
		}
	}
	if values != nil {
		attrs = append(attrs, slog.GroupAttrs("metadata", values...))
	}
	log.LogAttrs(ctx, level, message, attrs...)
}

// asText makes s safe for a terminal, which not every handler of slog does.
func asText(s string) string {
	if len(s) > maxLoggedText {
		s = strings.ToValidUTF8(s[:maxLoggedText], "") + "…"
	}
	if strings.ContainsFunc(s, func(r rune) bool { return r == unicode.ReplacementChar || !unicode.IsPrint(r) }) {
		return strconv.Quote(s)
	}
	return s
}
