// Package doctext bounds the comments in a description, alike for its writer and its reader.
package doctext

import "strings"

// Shorten returns doc in at most limit bytes, ending in an ellipsis if it was cut.
func Shorten(doc string, limit int) string {
	const ellipsis = "..."
	if len(doc) <= limit {
		return doc
	}
	return strings.ToValidUTF8(doc[:limit-len(ellipsis)], "") + ellipsis
}
