// Package portable tests what systems other than Linux get. On Linux it needs the tag gobinder_portable.
package portable
