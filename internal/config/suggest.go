package config

import "strings"

// suggest says what an unknown key was probably meant to be.
func suggest(key string) string {
	table, leaf := splitKey(key)
	leaf = strings.ReplaceAll(strings.ToLower(leaf), "-", "_")
	if leaf == "key" || leaf == "keys" {
		return "keys go in a file of their own, named by key_file"
	}
	var siblings []string
	best, bestDistance := "", 3
	for _, s := range settings {
		t, l := splitKey(s.key)
		if t == table {
			siblings = append(siblings, l)
		}
		if d := distance(leaf, l); d < len(l) && (d < bestDistance || d == bestDistance && best != "" && t == table) {
			best, bestDistance = s.key, d
		}
	}
	switch t, l := splitKey(best); {
	case best == "" && len(siblings) == 0:
		return "remove it"
	case best == "":
		return "here there are " + strings.Join(siblings, ", ")
	case t == table:
		return "did you mean " + l + "?"
	case t == "":
		return "put " + l + " above the first [table]"
	default:
		return "put " + l + " under " + tableHeader(t)
	}
}

func splitKey(key string) (table, leaf string) {
	i := strings.LastIndexByte(key, '.')
	return key[:max(i, 0)], key[i+1:]
}

func tableHeader(table string) string {
	if table == interfaceTable {
		return "[[" + table + "]]"
	}
	return "[" + table + "]"
}

func tableExample(table string) string {
	example := map[string]string{interfaceTable: `name = "wlan0"`, "monitor": "listen = 9477", "position": "x = 0 and y = 0", "routes": "metric = 2048"}[table]
	return "write a line " + tableHeader(table) + " and below it " + example
}

// distance is Levenshtein's.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
