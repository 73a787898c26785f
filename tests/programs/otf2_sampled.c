/* Writes, with the reference library, an OTF2 archive as a tracer that unwinds and samples would.
 *
 *   otf2_sampled FOLDER [INSTRUCTIONS CYCLES], those two for each microsecond of work
 *
 * Before one barrier, rank 0 works for 0.6 s in `relax` and 0.4 s in `limit`, and rank 1 for 0.7 s in `decoy`. */
#include <otf2/otf2.h>
#include <stdlib.h>

enum { MAIN, RELAX, LIMIT, DECOY, BARRIER, NAMES, FILE_NAME = NAMES, CYCLES, INSTRUCTIONS, BLANK, MS = 1000 };
static const char *const names[] = {"main", "relax", "limit", "decoy", "MPI_Barrier", "/src/solve.c", "PAPI_TOT_CYC", "PAPI_TOT_INS", ""};

static OTF2_FlushType flush(void *data, OTF2_FileType type, OTF2_LocationRef location, void *caller, bool is_last) {
    return OTF2_FLUSH;
}

static void read_counters(OTF2_EvtWriter *events, char **rates, int time, int counted) {
    if (!*rates) return;
    const OTF2_Type types[] = {OTF2_TYPE_UINT64, OTF2_TYPE_UINT64};
    const OTF2_MetricValue values[] = {{.unsigned_int = counted * atol(rates[1])}, {.unsigned_int = counted * atol(rates[0])}};
    OTF2_EvtWriter_Metric(events, NULL, time, 0, 2, types, values);
}

int main(int count, char **arguments) {
    OTF2_Archive *archive = OTF2_Archive_Open(arguments[1], "traces", OTF2_FILEMODE_WRITE, 1 << 20, 1 << 20, OTF2_SUBSTRATE_POSIX, OTF2_COMPRESSION_NONE);
    const OTF2_FlushCallbacks flushing = {flush, NULL};
    OTF2_Archive_SetFlushCallbacks(archive, &flushing, NULL);
    OTF2_Archive_SetSerialCollectiveCallbacks(archive);
    OTF2_Archive_OpenEvtFiles(archive);
    for (int rank = 0; rank < 2; rank++) {
        OTF2_EvtWriter *events = OTF2_Archive_GetEvtWriter(archive, rank);
        int end = rank ? 700 : 1000;
        read_counters(events, arguments + 2, 0, 0);
        OTF2_EvtWriter_CallingContextEnter(events, NULL, 0, MAIN, 1);
        for (int ms = 1; ms < end; ms += 2)
            OTF2_EvtWriter_CallingContextSample(events, NULL, ms * MS, rank ? DECOY : ms < 600 ? RELAX : LIMIT, 2, 0);
        read_counters(events, arguments + 2, end * MS, end * MS);
        OTF2_EvtWriter_CallingContextEnter(events, NULL, end * MS, BARRIER, 2);
        OTF2_EvtWriter_MpiCollectiveEnd(events, NULL, 1001 * MS, OTF2_COLLECTIVE_OP_BARRIER, 0, OTF2_UNDEFINED_UINT32, 0, 0);
        read_counters(events, arguments + 2, 1001 * MS, (1001 + (count > 2 ? atol(arguments[2]) : 0)) * MS);
        OTF2_EvtWriter_CallingContextLeave(events, NULL, 1001 * MS, BARRIER);
        OTF2_EvtWriter_CallingContextLeave(events, NULL, 1001 * MS, MAIN);
        OTF2_Archive_CloseEvtWriter(archive, events);
    }
    OTF2_Archive_CloseEvtFiles(archive);
    OTF2_GlobalDefWriter *global = OTF2_Archive_GetGlobalDefWriter(archive);
    const uint64_t members[] = {0, 1};
    OTF2_GlobalDefWriter_WriteClockProperties(global, 1000 * MS, 0, 1001 * MS, OTF2_UNDEFINED_TIMESTAMP);
    for (int id = 0; id <= BLANK; id++) OTF2_GlobalDefWriter_WriteString(global, id, names[id]);
    for (int id = 0; id < NAMES; id++) {
        OTF2_GlobalDefWriter_WriteRegion(global, id, id, id, BLANK, OTF2_REGION_ROLE_FUNCTION, id == BARRIER ? OTF2_PARADIGM_MPI : OTF2_PARADIGM_SAMPLING, 0, BLANK, 0, 0);
        OTF2_GlobalDefWriter_WriteSourceCodeLocation(global, id, FILE_NAME, 10 + id);
        OTF2_GlobalDefWriter_WriteCallingContext(global, id, id, id, id == MAIN ? OTF2_UNDEFINED_CALLING_CONTEXT : MAIN);
    }
    for (int id = 0; id < 2; id++)
        OTF2_GlobalDefWriter_WriteMetricMember(global, id, CYCLES + id, BLANK, OTF2_METRIC_TYPE_PAPI, OTF2_METRIC_ACCUMULATED_START, OTF2_TYPE_UINT64, OTF2_BASE_DECIMAL, 0, BLANK);
    OTF2_GlobalDefWriter_WriteMetricClass(global, 0, 2, (OTF2_MetricMemberRef[]){0, 1}, OTF2_METRIC_SYNCHRONOUS_STRICT, OTF2_RECORDER_KIND_CPU);
    OTF2_GlobalDefWriter_WriteSystemTreeNode(global, 0, BLANK, BLANK, OTF2_UNDEFINED_SYSTEM_TREE_NODE);
    for (int id = 0; id < 2; id++) {
        OTF2_GlobalDefWriter_WriteLocationGroup(global, id, BLANK, OTF2_LOCATION_GROUP_TYPE_PROCESS, 0, OTF2_UNDEFINED_LOCATION_GROUP);
        OTF2_GlobalDefWriter_WriteLocation(global, id, BLANK, OTF2_LOCATION_TYPE_CPU_THREAD, 1, id);
    }
    OTF2_GlobalDefWriter_WriteGroup(global, 0, BLANK, OTF2_GROUP_TYPE_COMM_LOCATIONS, OTF2_PARADIGM_MPI, 0, 2, members);
    OTF2_GlobalDefWriter_WriteGroup(global, 1, BLANK, OTF2_GROUP_TYPE_COMM_GROUP, OTF2_PARADIGM_MPI, 0, 2, members);
    OTF2_GlobalDefWriter_WriteComm(global, 0, BLANK, 1, OTF2_UNDEFINED_COMM, 0);
    return OTF2_Archive_Close(archive) != OTF2_SUCCESS;
}
