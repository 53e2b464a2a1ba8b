package grpcbinder

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/gobinder/gobinder/parcel"
)

const (
	// maxMetadata bounds a call's metadata, its header and its trailer, each counted as HTTP/2 does.
	maxMetadata   = 256 << 10
	entryOverhead = 32
)

// reserved reports whether gRPC keeps a key for itself, and drops it from what a user sends.
func reserved(key string) bool {
	switch key {
	case "content-type", "user-agent", "te", "grpc-encoding", "grpc-message", "grpc-message-type", "grpc-status", "grpc-timeout":
		return true
	}
	return strings.HasPrefix(key, ":")
}

func printable(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' || s[i] > '~' {
			return false
		}
	}
	return true
}

// A source is the end that metadata comes from. gRPC's clients send only ASCII, and its servers any text.
type source bool

const fromClient, fromServer source = true, false

func checkEntry(key, value string, from source) error {
	if key == "" || strings.ContainsFunc(key, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < '0' || r > '9') && r != '-' && r != '_' && r != '.'
	}) {
		return status.Errorf(codes.Internal, "grpcbinder: the metadata key %.100q is not made of 0-9, a-z and -_.", key)
	}
	fault := "is not printable ASCII"
	if strings.HasSuffix(key, "-bin") || printable(value) {
		return nil
	} else if from == fromServer {
		if utf8.ValidString(value) && !strings.ContainsFunc(value, func(r rune) bool { return r != '\t' && unicode.IsControl(r) }) {
			return nil
		}
		fault = "has a control character or is not UTF-8"
	}
	return status.Errorf(codes.Internal, "grpcbinder: a value of the metadata key %.100q %s, and the key does not end in -bin", key, fault)
}

func checkMetadata(md metadata.MD, from source) error {
	size := 0
	for key, values := range md {
		if reserved(key) {
			continue
		}
		for _, value := range values {
			if err := checkEntry(key, value, from); err != nil {
				return err
			}
			size += len(key) + len(value) + entryOverhead
		}
	}
	if size > maxMetadata {
		return status.Errorf(codes.ResourceExhausted, "grpcbinder: metadata of %d bytes is over the limit of %d", size, maxMetadata)
	}
	return nil
}

// writeMetadata writes pairs, and then an empty key. md must have passed checkMetadata.
func writeMetadata(p *parcel.Parcel, md metadata.MD) {
	if len(md) > 0 {
		for key, values := range md {
			if reserved(key) {
				continue
			}
			for _, value := range values {
				writeText(p, key)
				writeText(p, value)
			}
		}
	}
	p.WriteInt32(0)
}

// readMetadata returns nil if there is none.
func readMetadata(p *parcel.Parcel, from source) (md metadata.MD) {
	for size := 0; ; {
		key := string(viewText(p, maxMetadata))
		if key == "" {
			return md
		}
		value := string(viewText(p, maxMetadata))
		if size += len(key) + len(value) + entryOverhead; size > maxMetadata {
			p.Malformed("metadata of at least %d bytes is over the limit of %d", size, maxMetadata)
		} else if reserved(key) {
			p.Malformed("the metadata key %.100q is reserved", key)
		} else if err := checkEntry(key, value, from); err != nil {
			p.Malformed("%s", status.Convert(err).Message())
		} else if md == nil {
			md = metadata.MD{key: {value}}
		} else {
			md[key] = append(md[key], value)
		}
	}
}

// withContentType adds to md, which may be nil, the entry that every gRPC call and header has.
func withContentType(md metadata.MD, subtype string) metadata.MD {
	if md == nil {
		md = metadata.MD{}
	}
	if subtype != "" {
		subtype = "+" + subtype
	}
	md["content-type"] = []string{"application/grpc" + subtype}
	return md
}
