/* Launch at least count * LANES work-items in one dimension, in groups of any size. If a kernel has a
   reqd_work_group_size(cells, workers, 1), launch exactly (count * LANES, workers), in groups of that size.
   Lanes are innermost in every array, so neighbouring work-items read neighbouring addresses. */
#pragma OPENCL EXTENSION cl_khr_fp64 : enable

#define own_item() ((int)(get_global_id(0) / LANES))
#define own_lane() ((int)(get_global_id(0) % LANES))
